"""The checkpoint: a seed, and every ln L computed so far.

The sampler is deterministic, so a run resumes by starting again and reading ln L instead of computing it. The file
therefore holds plain arrays, no pickled object, and is consistent at whatever moment a signal arrives.
"""

import logging
import time
from collections.abc import Callable
from pathlib import Path

import dill
import numpy as np

from bilby_phenomx._core.files import replacing
from bilby_phenomx._core.findings import warn
from bilby_phenomx._core.types import Real

logger = logging.getLogger("bilby.phenomx")

FORMAT_VERSION = 1
# This share of each saved batch, and its best point, are computed again to detect a changed likelihood.
_CHECKED_SHARE, _FEWEST_CHECKED = 0.01, 16


class StaleCheckpointError(Exception):
    """The likelihood no longer gives the saved values."""


class Checkpoint:
    """Wraps `ln_likelihood`, and saves or replays its values. `problem` is a digest of the priors and the data."""

    def __init__(self, ln_likelihood: Callable[[Real], Real], path: Path, problem: str, seed: int) -> None:
        self._ln_likelihood, self.path, self._problem, self.seed = ln_likelihood, path, problem, seed
        self._batches: list[tuple[Real, Real]] = []  # the mean of the points, and their ln L
        self._position = 0
        self._started = self.written = time.monotonic()

    @property
    def seconds(self) -> float:
        """The time spent so far, that of earlier runs included."""
        return time.monotonic() - self._started

    def load(self, any_seed: bool) -> None:
        """Read the saved run if it is of this problem, and of this seed unless `any_seed`."""
        if not self.path.is_file() or self.path.stat().st_size == 0:  # schedulers make empty files in advance
            return
        try:
            with self.path.open("rb") as stream, np.load(stream) as saved:
                if saved["format_version"] != FORMAT_VERSION:
                    return self._pass_over(f"has format {saved['format_version']}, not {FORMAT_VERSION}")
                if saved["problem"] != self._problem:
                    return self._pass_over("is of other priors or data")
                if saved["seed"] != self.seed and not any_seed:
                    return self._pass_over(f"is of the seed {saved['seed']}, not {self.seed}")
                ln_l = np.split(saved["ln_l"], np.cumsum(saved["sizes"])[:-1])
                batches = list(zip(saved["means"], ln_l, strict=True))
                seed, seconds = int(saved["seed"]), float(saved["seconds"])
        except Exception as error:  # zipfile and numpy report a damaged file with many types of exception
            return self._pass_over(f"cannot be read ({error})")
        self._batches, self.seed, self._started = batches, seed, self._started - seconds
        logger.info("Resuming from %s, which holds %d likelihood calls.", self.path, sum(map(len, ln_l)))

    def write(self) -> None:
        batches = list(self._batches)
        if not batches:
            return
        with replacing(self.path) as draft, draft.open("wb") as stream:
            np.savez(
                stream,
                format_version=FORMAT_VERSION,
                problem=self._problem,
                seed=self.seed,
                seconds=self.seconds,
                sizes=[len(ln_l) for _, ln_l in batches],
                means=[mean for mean, _ in batches],
                ln_l=np.concatenate([ln_l for _, ln_l in batches]),
            )
        self.written = time.monotonic()

    def __call__(self, unit_dn: Real) -> Real:
        mean_d = unit_dn.mean(axis=1)
        if self._position < len(self._batches):
            saved_mean_d, ln_l = self._batches[self._position]
            if len(ln_l) == unit_dn.shape[1] and np.allclose(mean_d, saved_mean_d, rtol=0, atol=1e-13):
                self._verify(unit_dn, ln_l)
                self._position += 1
                return ln_l
            logger.info("This run departs from the checkpoint at batch %d, and computes the rest.", self._position + 1)
            del self._batches[self._position :]
        ln_l = self._ln_likelihood(unit_dn)
        self._batches.append((mean_d, ln_l))
        self._position += 1
        return ln_l

    def _verify(self, unit_dn: Real, ln_l: Real) -> None:
        count = min(len(ln_l), max(_FEWEST_CHECKED, int(_CHECKED_SHARE * len(ln_l))))
        chosen = np.append(np.arange(count), np.argmax(ln_l))
        if not np.allclose(self._ln_likelihood(unit_dn[:, chosen]), ln_l[chosen], rtol=1e-12, atol=1e-6):
            self._pass_over("is of another likelihood")
            raise StaleCheckpointError

    def _pass_over(self, reason: str) -> None:
        warn(f"The checkpoint {self.path} {reason}, so sampling starts afresh.")


def discard_unreadable_pickles(folder: Path) -> None:
    """Remove other samplers' checkpoints that cannot be loaded, on which bilby would fail."""
    for path in folder.glob("*_resume.pickle"):
        try:
            dill.loads(path.read_bytes())
        except Exception as error:  # a damaged pickle, or one that names a class which has moved, can raise anything
            warn(f"The checkpoint {path} cannot be read ({error}), so sampling starts afresh.")
            path.unlink()
