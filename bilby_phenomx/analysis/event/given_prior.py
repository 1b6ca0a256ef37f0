"""The user's own prior for `event`, and what the choice of the segment and of the model needs to know of it."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from bilby.core.prior import Constraint
from bilby.gw.conversion import convert_to_lal_binary_black_hole_parameters, generate_mass_parameters
from bilby.gw.prior import BBHPriorDict, BNSPriorDict

from bilby_phenomx._core.messages import as_input_error
from bilby_phenomx._core.seeding import seeded
from bilby_phenomx._core.tides import TIDAL_FORMS
from bilby_phenomx.analysis.event.prior_ranges import Ranges
from bilby_phenomx.analysis.ini.prior_file import first_unreadable, read_prior_entries
from bilby_phenomx.analysis.problem.prior_checks import draw
from bilby_phenomx.data.text import read_text
from bilby_phenomx.errors import InputError
from bilby_phenomx.likelihood.priors import may_precess


@dataclass(frozen=True)
class GivenPrior:
    path: Path
    text: str
    tidal: bool | None  # None if it fixes the deformabilities at zero, which suits either kind of model
    chirp_masses: tuple[float, float]  # the ends of its range, in the detector frame, M☉
    ratio: float  # the lowest
    precessing: bool

    def bounding(self, ranges: Ranges) -> Ranges:
        """These ranges with its masses, for which the segment is chosen."""
        return replace(ranges, lightest=self.chirp_masses[0], heaviest=self.chirp_masses[1], ratio=self.ratio)


@seeded(0)
def read_given_prior(name: str) -> GivenPrior:
    """Read --prior-file. The range of a mass parameter that it does not bound itself is that of its draws."""
    if not (path := Path(name).expanduser()).is_file():
        raise InputError(f"--prior-file is {name}, which is not a file. Correct the path, or leave the option out.")
    entries = read_prior_entries(str(path))
    if (key := first_unreadable(entries)) is not None:
        raise InputError(f"Cannot read the prior of {key} in {path}. Correct {entries[key]}.")
    named = [key for key in entries if key in TIDAL_FORMS or key.startswith("eos_")]
    with as_input_error(f"Cannot find the masses in {path}", "Give it two of them, such as chirp_mass and mass_ratio."):
        priors = (BNSPriorDict if named else BBHPriorDict)(dict(entries))
        drawn = generate_mass_parameters(convert_to_lal_binary_black_hole_parameters(draw(priors))[0])

    def extent(key: str) -> tuple[float, float]:
        if key in priors and not isinstance(priors[key], Constraint):
            ends = float(priors[key].minimum), float(priors[key].maximum)
            if 0 < ends[0] <= ends[1] < np.inf:
                return ends
        return float(np.min(drawn[key])), float(np.max(drawn[key]))

    named = [key for key in named if not isinstance(priors[key], Constraint)]
    switched_off = named and all(getattr(priors[key], "peak", None) == 0 for key in named)
    tidal = None if switched_off else bool(named)
    masses = extent("chirp_mass"), extent("mass_ratio")[0]
    return GivenPrior(path, read_text(path), tidal, *masses, may_precess(priors, None))
