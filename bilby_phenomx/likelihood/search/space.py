"""The part of the prior that shapes the waveform, and the arrival times that the prior allows."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from bilby.core.prior import Constraint, DeltaFunction, Gaussian, PriorDict, Sine, Uniform
from bilby.gw.conversion import convert_to_lal_binary_neutron_star_parameters, generate_mass_parameters

from bilby_phenomx._core.constraints import constrained_values, within_constraints
from bilby_phenomx._core.tides import TIDAL_FORMS, require_one_form
from bilby_phenomx._core.types import Columns, Real
from bilby_phenomx.errors import InputError, UnsupportedPriorError
from bilby_phenomx.likelihood import priors as prior_tools
from bilby_phenomx.likelihood.columns import as_columns, take
from bilby_phenomx.likelihood.signal.calibration import INDEX_KEY, Curves
from bilby_phenomx.likelihood.signal.detectors import light_times
from bilby_phenomx.likelihood.signal.model import SignalModel
from bilby_phenomx.likelihood.signal.parameters import aligned_spin

_MASS_KEYS = ("chirp_mass", "total_mass", "mass_1", "mass_2")
_ALIGNED_SPINS = dict.fromkeys(("chi_1", "chi_2"), Uniform(-0.99, 0.99))
_ANY_SPINS = (
    dict.fromkeys(("a_1", "a_2"), Uniform(0, 0.99))
    | dict.fromkeys(("tilt_1", "tilt_2"), Sine())
    | dict.fromkeys(("phi_12", "phi_jl"), Uniform(0, 2 * np.pi))
)
_TIME_MARGIN = 0.005  # s, beyond the arrival times that the prior allows, so that a peak at its edge is whole


class IntrinsicSpace:
    """Points are rows of the values of `keys`: the free parameters that change a binary or a constraint."""

    def __init__(self, model: SignalModel, priors: PriorDict, fiducial: Mapping[str, Any] | None) -> None:
        self._model = model
        self.fiducial = None if not fiducial else _in_every_form(model, fiducial)
        self.priors = _completed(model, priors, self.fiducial)
        probes = prior_tools.draw(self.priors, 32, seed=0)
        _refuse_ignored(model, priors, probes)
        free = prior_tools.free_keys(self.priors)
        self.coupled = [key for key in free if prior_tools.is_extrinsic(key) and self._matters(key, probes)]
        self.keys = [key for key in free if key in self.coupled or not prior_tools.is_extrinsic(key)]
        self._others = {key: value[0] for key, value in probes.items() if not key.startswith("recalib_")}
        self._bounds = {key: self._bounds_of(key) for key in self.keys}
        self._arrivals = self._arrival_window()

    @property
    def window(self) -> tuple[float, float]:
        """The range of `Signals.arrival_nk` that the prior allows."""
        (earliest, latest), (least, most) = self._arrivals, self._model.templates.delay_range
        return earliest + least, latest + most

    def require_uncoupled(self, key: str) -> None:
        if key in self.coupled:
            raise UnsupportedPriorError(
                f"{key} cannot be integrated out, because the masses, the spins, a waveform term or a Constraint "
                "depend on it. Give masses in the detector frame, or sample it with RelativeBinningLikelihood."
            )

    def samples(self, points_n: Real) -> Columns:
        """The points under their names, with some value for each other parameter."""
        others = {key: np.full(len(points_n), value) for key, value in self._others.items()}
        return others | dict(zip(self.keys, points_n.T, strict=True))

    def binaries(self, points_n: Real) -> Real:
        return self._model.binaries(self.samples(points_n))

    def log_prior(self, points_n: Real) -> Real:
        """Up to a constant. Joint and conditional priors count as flat, which serves a search."""
        density = np.ones(len(points_n))
        for key, values in zip(self.keys, points_n.T, strict=True):
            lowest, highest = self._bounds[key]
            density *= (values >= lowest) & (values <= highest)
            if prior_tools.is_independent(self.priors[key]):
                density *= self.priors[key].prob(np.clip(values, lowest, highest))
        inside = np.flatnonzero(density > 0)
        if len(inside):
            density[inside] *= within_constraints(self.priors, self.samples(points_n[inside]))
        with np.errstate(divide="ignore"):
            return np.log(density)

    def draw(self, size: int, rng: np.random.Generator) -> tuple[Real, Real]:
        """Points, dense where waveforms change quickly, and the log weights that take them to the prior."""
        points, log_weights, kept = [], [], 0
        for attempt in range(40):
            candidates, log_density = self._propose(size * (1 + min(attempt, 20)) if attempt else size, rng)
            log_weight = self.log_prior(candidates) - log_density
            allowed = np.isfinite(log_weight)
            points.append(candidates[allowed])
            log_weights.append(log_weight[allowed])
            kept += allowed.sum()
            if kept >= size:
                break
        if not kept:
            raise InputError("No draw from the prior meets its constraints. Widen each Constraint, or the priors.")
        return np.concatenate(points)[:size], np.concatenate(log_weights)[:size]

    def mirrored(self, points_n: Real) -> Real:
        """Precessing binaries seen from the other side of the plane normal to J. Their signals differ little."""
        mirrored_n = points_n.copy()
        for key, values in zip(self.keys, mirrored_n.T, strict=True):
            if key in ("theta_jn", "cos_theta_jn"):
                values[:] = (np.pi if key == "theta_jn" else 0) - values
            elif key == "phi_jl":
                lowest = self._bounds[key][0]
                values[:] = lowest + (values - lowest + np.pi) % (2 * np.pi)
        return mirrored_n

    def face_on(self, points_n: Real) -> np.ndarray:
        """Whether J points towards us. True for all, if the inclination is no coordinate of this space."""
        columns = dict(zip(self.keys, points_n.T, strict=True))
        return columns.get("cos_theta_jn", np.cos(columns.get("theta_jn", np.zeros(len(points_n))))) > 0

    def point_of(self, samples: Columns) -> Real | None:
        if not all(key in samples for key in self.keys):
            return None
        size = len(next(iter(samples.values())))
        return np.array([samples[key] for key in self.keys]).reshape(len(self.keys), size).T

    def draw_calibration(self, size: int, rng: np.random.Generator) -> Real:
        calibration = self._model.calibration
        if isinstance(calibration, Curves):
            return calibration.values({INDEX_KEY: rng.integers(calibration.count, size=size)})
        if not calibration.keys:
            return np.empty((size, 0))
        return calibration.values(prior_tools.draw(self.priors, size, int(rng.integers(2**32))))

    def _propose(self, size: int, rng: np.random.Generator) -> tuple[Real, Real]:
        independent = {key for key in self.keys if prior_tools.is_independent(self.priors[key])}
        joint = (
            {} if len(independent) == len(self.keys) else prior_tools.draw(self.priors, size, int(rng.integers(2**32)))
        )
        points_n, density = np.empty((size, len(self.keys))), np.ones(size)
        for key, values in zip(self.keys, points_n.T, strict=True):
            if key not in independent:
                values[:] = joint[key]
                continue
            lowest, highest = self._bounds[key]
            light = key.removesuffix("_source") in _MASS_KEYS and lowest > 0
            # This share of the points is even in this power of the parameter; the inspiral's phase goes as mass^(−5/3).
            power, share = (-2, 0.7) if light else (1, 0.5)
            span, unit = highest**power - lowest**power, rng.random(size)
            even = (lowest**power + span * unit) ** (1 / power)
            values[:] = np.where(rng.random(size) < share, even, self.priors[key].rescale(unit))
            density *= share * power * values ** (power - 1) / span + (1 - share) * self.priors[key].prob(values)
        return points_n, np.log(density)

    def _bounds_of(self, key: str) -> tuple[float, float]:
        lowest, highest = prior_tools.support(self.priors[key])
        if prior_tools.is_independent(self.priors[key]):
            return lowest, highest
        drawn = prior_tools.draw(self.priors, 2000, seed=1)[key]
        return float(drawn.min()), float(drawn.max())

    def _matters(self, key: str, probes: Columns) -> bool:
        """Whether an extrinsic parameter changes a binary or a constraint, as the distance does source-frame masses."""
        if key.startswith("recalib_"):
            return False
        before, after = [
            np.column_stack([self._model.binaries(s), *constrained_values(self.priors, s).values()])
            for s in (probes, probes | {key: probes[key][::-1]})
        ]
        return not np.allclose(before, after, rtol=1e-12, atol=0, equal_nan=True)

    def _arrival_window(self) -> tuple[float, float]:
        """The earliest and the latest arrival in any detector, in s from the segment's start."""
        network, frame = self._model.network, self._model.frame(self.priors)
        earliest, latest = self._bounds_of(frame.time)
        for ifo in self._model.interferometers:
            fixed = getattr(ifo, "reference_time", None)
            if fixed is not None and not earliest - 1 <= fixed <= latest + 1:
                raise InputError(
                    f"{ifo.name} has its antenna pattern fixed at the reference_time {fixed}, far from the time prior. "
                    "Set it to None."
                )
        time_origin = network.time_origin if frame.time_at_detector else np.zeros(3)
        reach = float(light_times(network.positions_k, time_origin).max()) + _TIME_MARGIN
        return earliest - network.start_time - reach, latest - network.start_time + reach


def _in_every_form(model: SignalModel, fiducial: Mapping[str, Any]) -> Columns:
    """A user's point with every mass and spin parameter, since the prior may use others than it does."""
    given = take(as_columns(fiducial), slice(1))
    point = given | model.convert(given)
    for body in (1, 2):
        if f"a_{body}" in point and f"tilt_{body}" in point:
            along = point[f"a_{body}"] * np.cos(point[f"tilt_{body}"])
            point[f"chi_{body}"] = along if model.templates.precessing else aligned_spin(point, body)
    return as_columns(generate_mass_parameters(point)) if "mass_1" in point and "mass_2" in point else point


def _completed(model: SignalModel, priors: PriorDict, fiducial: Columns | None) -> PriorDict:
    """The priors, with a neighbourhood of the fiducial point for whatever they leave out."""
    priors = prior_tools.copied(priors)
    point = {key: float(value[0]) for key, value in (fiducial or {}).items()}
    named = [key for key, prior in priors.items() if not isinstance(prior, Constraint)]
    if "chirp_mass" in point and not any("mass" in key for key in named):
        chirp_mass, ratio = point["chirp_mass"], point["mass_ratio"]
        # A chirp mass's relative error grows as the number of cycles in band falls, which is as its power 5/3.
        reach = np.clip(0.002 * chirp_mass ** (5 / 3), 0.06, 0.5) * chirp_mass
        priors["chirp_mass"] = Uniform(chirp_mass - reach, chirp_mass + reach)
        priors["mass_ratio"] = Uniform(min(0.125, ratio / 2), max(1, ratio))
    precessing = model.templates.precessing
    if "chi_1" in point and not any(key.startswith(prior_tools.SPIN_PREFIXES) for key in named):
        priors.update(_ANY_SPINS if precessing else _ALIGNED_SPINS)
    if precessing and not {"theta_jn", "cos_theta_jn"} & set(named):
        priors["theta_jn"] = Sine()
    if model.frame(priors).time not in priors:
        key = model.frame(point).time
        if key not in point:
            raise InputError(
                f"Neither the priors nor a fiducial point give {model.stock.time_reference}_time. Pass priors that "
                "cover the masses, the spins and the time."
            )
        priors[key] = Uniform(point[key] - 0.15, point[key] + 0.15)
    if not isinstance(model.calibration, Curves):
        priors.update({key: Gaussian(0, 0.05) for key in model.calibration.keys if key not in priors})
    known = model.convert(prior_tools.draw(priors, 1, seed=0))
    for key in set(model.generator.source_parameter_keys) - set(known):
        if key in point:
            priors[key] = DeltaFunction(point[key])
    return priors


def _refuse_ignored(model: SignalModel, priors: PriorDict, probes: Columns) -> None:
    """Refuse priors for physics that the model lacks, which bilby would sample to no effect."""
    binaries_n, keys = model.binaries(probes), model.templates.keys
    constrained_values(priors, probes)
    if model.generator.parameter_conversion is convert_to_lal_binary_neutron_star_parameters:
        require_one_form([key for key in priors if key in probes])
    for key, values in probes.items():
        physical = key.startswith(("lambda_", "delta_lambda", "eccentricity", "dchi_")) and np.any(values != 0)
        taken = key in keys or (key in TIDAL_FORMS and "lambda_1" in keys)
        if physical and not taken and np.array_equal(model.binaries(probes | {key: values / 2}), binaries_n):
            raise InputError(f"There is a prior for {key}, which the source model does not take. Remove it.")
        unused = key.startswith("recalib_") and key not in model.calibration.keys
        if unused and np.ptp(values) > 0 and not isinstance(model.calibration, Curves):
            raise InputError(
                f"There is a prior for {key}, but no detector has that calibration node. Give the detector a "
                "CubicSpline calibration model, or remove the prior."
            )
