"""The sampler's keyword arguments."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from bilby_phenomx._core.messages import suggestion
from bilby_phenomx.errors import InputError

# bilby_pipe sends some of these to every sampler. They apply after a hand-over.
_DYNESTY_KEYS = (
    *("nlive", "naccept", "nact", "walks", "maxmcmc", "sample", "bound", "proposals", "dlogz"),
    *("print_method", "check_point_plot", "n_check_point"),
)
_MOST_SAMPLES = 10**7  # a posterior of a hundred columns then takes 8 GB
_SYNONYMS = {
    **dict.fromkeys(("sampling_seed", "random_seed"), "seed"),
    **dict.fromkeys(("npoints", "nlives", "n_live_points"), "nlive"),
    "check_point_deltaT": "check_point_delta_t",
    "verbose": "print_progress",
}


@dataclass(frozen=True)
class SamplerSettings:
    nsamples: int = 5000
    max_calls: int = 0  # `parse` sets it from nsamples
    seed: int | None = None
    hand_over: bool = True
    resume: bool = True
    check_point: bool = True
    check_point_delta_t: float = 600.0
    print_progress: bool = True
    dynesty: dict[str, Any] = field(default_factory=dict)

    def as_keywords(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _OWN_KEYS} | self.dynesty


_OWN_KEYS = tuple(item.name for item in fields(SamplerSettings) if item.name != "dynesty")


def parse(keywords: Mapping[str, Any]) -> SamplerSettings:
    """Check the keywords. bilby would drop an unknown one and carry on; here it is an error."""
    given: dict[str, Any] = {}
    for key, value in keywords.items():
        name = _SYNONYMS.get(key, key)
        if name not in (*_OWN_KEYS, *_DYNESTY_KEYS):
            hint = suggestion(key, (*_OWN_KEYS, *_DYNESTY_KEYS, "npool"))
            raise InputError(
                f"The sampler phenomx has no setting {key} (given as {value!r}).{hint} "
                f"Use {', '.join(_OWN_KEYS)}, npool, or for a hand-over to dynesty {', '.join(_DYNESTY_KEYS)}."
            )
        if value is None or (isinstance(value, str) and value == "None"):  # bilby_pipe leaves None as text
            continue
        if name in given and given[name] != value:
            raise InputError(f"{name} is given twice, as {given[name]!r} and as {key} = {value!r}. Remove one.")
        given[name] = value

    dynesty = {key: given.pop(key) for key in _DYNESTY_KEYS if key in given}
    for name, value in given.items():
        if name in ("nsamples", "max_calls", "seed"):
            given[name] = whole_number(name, value, least=0 if name == "seed" else 1)
        elif name == "check_point_delta_t":
            if not (isinstance(value, numbers.Real) and float(value) >= 0):
                raise InputError(f"check_point_delta_t is {value!r}. Give a number of seconds, 0 or more.")
            given[name] = float(value)
        elif isinstance(value, bool | np.bool_):
            given[name] = bool(value)
        else:
            raise InputError(f"{name} is {value!r}. Give True or False.")
    if given.get("nsamples", 0) > _MOST_SAMPLES:
        raise InputError(f"nsamples is {given['nsamples']}, and the limit is {_MOST_SAMPLES}. Lower it.")
    given.setdefault("max_calls", max(1_500_000, 300 * given.get("nsamples", 0)))
    return SamplerSettings(**given, dynesty=dynesty)


def whole_number(name: str, value: Any, least: int) -> int:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)
    if not (is_number and value == int(value) and least <= value < 2**63):
        raise InputError(f"{name} is {value!r}. Give a whole number from {least} to 2**63 - 1.")
    return int(value)
