"""A study's binaries: drawn from the prior, or read from the ini or a file."""

import math
from collections.abc import Collection, Mapping, Sequence

import bilby
import numpy as np
import pandas as pd
from bilby.core.prior import Constraint, Prior, PriorDict
from bilby_pipe.utils import convert_string_slice_syntax

from bilby_phenomx._core.findings import warn
from bilby_phenomx._core.messages import as_input_error
from bilby_phenomx._core.seeding import seeded
from bilby_phenomx.analysis.ini.paths import Files
from bilby_phenomx.analysis.ini.settings import Settings
from bilby_phenomx.analysis.problem.build import Problem
from bilby_phenomx.conversion import generate_all_bns_parameters, generate_all_parameters
from bilby_phenomx.data.injection_checks import check_injections
from bilby_phenomx.data.injections import read_injections
from bilby_phenomx.errors import InputError
from bilby_phenomx.likelihood.priors import may_precess
from bilby_phenomx.studies.scores import PERIODS
from bilby_phenomx.studies.study_ini import StudyIni

_ROUNDING = 1e-9  # relative; of a truth that lies on a bound, and has been through a conversion
_TIME_ROUNDING = 1e-6  # s; a GPS time is rounded to 2e-7 s


def listed_binaries(study: StudyIni, settings: Settings, files: Files) -> pd.DataFrame | None:
    """The rows of injection-file, or injection-dict repeated n-simulation times. None if the ini has neither."""
    wanted = settings.args.n_simulation
    if wanted < 0:
        raise InputError(f"n-simulation is {wanted}. Give a positive number.")
    if settings.args.injection_dict is not None:
        with as_input_error("Cannot read injection-dict", "Give each parameter a number."):
            row = {key: float(value) for key, value in settings.mapping("injection_dict").items()}
        check_injections(pd.DataFrame([row]), "injection-dict")
        return pd.DataFrame([row] * max(wanted, 1))
    if (path := files.single.get("injection_file")) is None:
        return None
    table = read_injections(path)
    if wanted == 0 or (study.overrides("injection_file") and not study.overrides("n_simulation")):
        return table
    if wanted > len(table):
        raise InputError(f"n-simulation is {wanted}, but {path} holds {len(table)} injections. Lower it, or set 0.")
    if wanted < len(table):
        warn(f"n-simulation is {wanted}, so the other {len(table) - wanted} rows of {path} are left out.")
    return table[:wanted]


def drawn_binaries(priors: PriorDict, count: int, seed: int) -> pd.DataFrame:
    """Draw from the prior. Each row has its own random stream, so a longer table starts with a shorter one's rows."""
    if count < 1:
        raise InputError(f"n-simulation is {count}, and no injection is given. Set it, as in --n-simulation 100.")
    rows = []
    for index in range(count):
        with seeded(np.random.SeedSequence(seed, spawn_key=(1, index))):
            rows.append({key: float(value) for key, value in priors.sample().items()})
    return pd.DataFrame(rows)


def in_sky_frame(table: pd.DataFrame, problem: Problem) -> pd.DataFrame:
    """Convert a detector-based sky position and time to ra, dec and geocent_time, at which bilby injects."""
    columns = {key: table[key].to_numpy() for key in table}
    times = columns.pop(f"{problem.time_reference}_time")
    if (frame := problem.reference_frame) != "sky":
        pair = bilby.gw.detector.InterferometerList([frame[:2], frame[2:4]] if isinstance(frame, str) else frame[:2])
        angles = zip(columns.pop("zenith"), columns.pop("azimuth"), times, strict=True)
        columns["ra"], columns["dec"] = np.array([bilby.gw.utils.zenith_azimuth_to_ra_dec(*a, pair) for a in angles]).T
    if problem.time_reference != "geocent":
        ifo = bilby.gw.detector.get_empty_interferometer(problem.time_reference)
        places = zip(columns["ra"], columns["dec"], times, strict=True)
        times = times - [ifo.time_delay_from_geocenter(*place) for place in places]
    return pd.DataFrame(columns | {"geocent_time": times})


def chosen_rows(table: pd.DataFrame, numbers: Sequence[str | None] | None) -> pd.DataFrame:
    """The rows that injection-numbers names. They keep their numbers, and so their seeds."""
    if not numbers or numbers[0] in (None, "None"):
        return table
    with as_input_error(f"Cannot read injection-numbers = {numbers}", "Write it as [0, 2:4]."):
        words = ",".join(map(str, numbers)).strip("[] ").split(",")
        rows = sorted({row for word in words for row in convert_string_slice_syntax(word)})
    if not (rows and rows[0] >= 0 and rows[-1] < len(table)):
        raise InputError(f"injection-numbers is {', '.join(words)}. Choose from 0 to {len(table) - 1}.")
    return table.iloc[rows]


def full_truths(table: pd.DataFrame, problem: Problem) -> pd.DataFrame:
    """Add every parameter that a prior or a posterior may use, and wrap periodic angles into the prior's range."""
    tidal = "lambda_1" in problem.waveform_generator.source_parameter_keys  # black holes are then scored at Λ = 0
    generate = generate_all_bns_parameters if tidal else generate_all_parameters
    with as_input_error(
        "Cannot convert the injections' parameters", "Give two masses, two spins, a distance and the angles."
    ):
        truths = generate(table.reset_index(drop=True)).set_axis(table.index)
    for i in "12":
        if f"chi_{i}" not in truths and f"spin_{i}z" in truths:
            truths[f"chi_{i}"] = truths[f"spin_{i}z"]
    if problem.time_reference != "geocent":
        ifo = bilby.gw.detector.get_empty_interferometer(problem.time_reference)
        places = truths[["ra", "dec", "geocent_time"]].to_numpy()
        truths[f"{ifo.name}_time"] = [place[2] + ifo.time_delay_from_geocenter(*place) for place in places]
    for key, period in PERIODS.items():
        low = getattr(problem.priors.get(key), "minimum", 0.0)
        if key in truths and math.isfinite(low):
            inside = truths[key].between(low - _ROUNDING, low + period)
            truths[key] = truths[key].where(inside, low + (truths[key] - low) % period)
    return truths


def outside_prior(truth: Mapping[str, float], priors: PriorDict, ignored: Collection[str] = ()) -> list[str]:
    """The parameters in which the prior could never have given this truth."""
    keys = [key for key in priors if key in truth and key not in ignored]
    names = [key for key in keys if not _allows(priors[key], truth[key], relative=not key.endswith("_time"))]
    return [*names, "chi_p"] if truth.get("chi_p", 0.0) > 1e-8 and not may_precess(priors, None) else names


def _allows(prior: Prior, value: float, relative: bool) -> bool:
    """Whether a prior has support at a value, within rounding."""
    slack = _ROUNDING * max(abs(value), 1) if relative else _TIME_ROUNDING
    if not prior.minimum - slack <= value <= prior.maximum + slack:
        return False
    if isinstance(prior, Constraint) or hasattr(prior, "condition_func") or not prior.minimum < value < prior.maximum:
        return True
    # A density may vanish at a point, but not on both sides of a possible value.
    return max(prior.prob(value - slack), prior.prob(value + slack)) > 0
