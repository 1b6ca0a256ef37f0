"""Draw through bilby and bilby_pipe, which use global random generators, without moving or reseeding the user's."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from bilby.core.utils import global_meta_data, random


@contextmanager
def seeded(seed: int | np.random.SeedSequence | None) -> Iterator[None]:
    """Seed bilby's generator for the block, as `bilby.core.utils.random.seed` would.

    Afterwards bilby's and numpy's global generators are as they were, even if the block has seeded them again.
    """
    rng, legacy_state = random.rng, np.random.get_state()  # noqa: NPY002
    noted = {key: global_meta_data[key] for key in ("rng", "seed") if key in global_meta_data}
    random.Generator.rng = np.random.default_rng(seed)
    try:
        yield
    finally:
        random.Generator.rng = rng
        np.random.set_state(legacy_state)  # noqa: NPY002
        global_meta_data.pop("seed", None)
        global_meta_data.update(noted)
