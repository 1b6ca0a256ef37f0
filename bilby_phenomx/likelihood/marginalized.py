"""The likelihood of the masses and spins alone."""

import logging
import math
import numbers
from collections.abc import Iterator, Mapping, MutableMapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from bilby_phenomx import _compat
from bilby_phenomx._core import progress
from bilby_phenomx._core.types import Columns, Real
from bilby_phenomx.errors import InputError, UnsupportedPriorError
from bilby_phenomx.likelihood import placeholders
from bilby_phenomx.likelihood import priors as prior_tools
from bilby_phenomx.likelihood.base import IMPOSSIBLE, BinnedLikelihood
from bilby_phenomx.likelihood.extrinsic.axes import ExtrinsicAxes
from bilby_phenomx.likelihood.extrinsic.calibration_proposal import CalibrationProposal
from bilby_phenomx.likelihood.extrinsic.pilot import FixedView, Pilot
from bilby_phenomx.likelihood.extrinsic.points import NORM, TIME
from bilby_phenomx.likelihood.extrinsic.prior_weights import PriorWeights
from bilby_phenomx.likelihood.quadrature.distance_phase import DistancePhaseIntegral
from bilby_phenomx.likelihood.search.bin_fit import BinFit
from bilby_phenomx.likelihood.search.space import IntrinsicSpace
from bilby_phenomx.likelihood.signal.calibration import Splines
from bilby_phenomx.likelihood.signal.model import SignalModel
from bilby_phenomx.likelihood.single_call import quick_reader
from bilby_phenomx.likelihood.stand_in import StandIn
from bilby_phenomx.likelihood.surrogate_inputs import Features, surrogate_inputs

logger = logging.getLogger("bilby.phenomx")


class MarginalizedRelativeBinningLikelihood(BinnedLikelihood):
    """The likelihood averaged over sky position, time, distance, orientation, phase and spline calibration.

    With a precessing model the inclination is not averaged over, and stays with the sampler.
    A value is an unbiased Monte Carlo estimate of L, and always the same for one seed and one point.

    Parameters
    ----------
    interferometers, waveform_generator
        As in bilby. They are copied, and never changed.
    priors : PriorDict
        For every parameter. The entries that are integrated out become fixed placeholders, as in bilby. They are NaN,
        so that a posterior which no generation function has completed holds no number for them. Source-frame masses
        give way to detector-frame ones, and the likelihood then includes the ratio of the two priors.
    tolerance, fiducial_parameters, reference_frame, time_reference, chi, epsilon
        As in `RelativeBinningLikelihood`.
    seed : int
        For the search and the Monte Carlo points.
    distance_marginalization, phase_marginalization, time_marginalization, calibration_marginalization : bool
        Without effect: whatever has a prior is integrated out.
    distance_marginalization_lookup_table, number_of_response_curves, update_fiducial_parameters
        Without effect.
    calibration_lookup_table
        Refused: a file of curves needs `RelativeBinningLikelihood`.

    Raises
    ------
    UnsupportedPriorError
        For a prior that cannot be integrated out, and that `RelativeBinningLikelihood` can sample.
    InputError, AccuracyError
        For anything else that the likelihood cannot honour.
    """

    compute_per_detector_log_likelihood = None  # bilby would call it at the placeholders
    _nan_placeholders = True

    _axes: ExtrinsicAxes
    _curves: CalibrationProposal | None
    _distance_phase: DistancePhaseIntegral
    _view: FixedView
    _fixed: dict[str, float]
    _stand_in: StandIn | None
    _rough = False  # see `importance_sampling`

    def __init__(
        self,
        interferometers: Any,
        waveform_generator: Any,
        priors: MutableMapping[str, Any],
        tolerance: float = 0.01,
        seed: int = 0,
        fiducial_parameters: Mapping[str, Any] | None = None,
        update_fiducial_parameters: bool = False,
        reference_frame: Any = "sky",
        time_reference: str = "geocenter",
        chi: float = 1,
        epsilon: float = 0.5,
        distance_marginalization: bool = True,
        phase_marginalization: bool = True,
        time_marginalization: bool = True,
        calibration_marginalization: bool = False,
        distance_marginalization_lookup_table: Any = None,
        calibration_lookup_table: Any = None,
        number_of_response_curves: int = 1000,
    ) -> None:
        if not (isinstance(seed, numbers.Integral) and int(seed) >= 0):
            raise InputError(f"seed is {seed!r}. Pass a whole number, zero or more.")
        if calibration_lookup_table:
            raise UnsupportedPriorError(
                f"The curves of calibration_lookup_table = {calibration_lookup_table} cannot be used here. Leave it "
                "and calibration_marginalization out, so that the spline's prior is integrated, or use "
                "RelativeBinningLikelihood."
            )
        precessing = prior_tools.may_precess(priors, fiducial_parameters)
        model = SignalModel(interferometers, waveform_generator, reference_frame, time_reference, precessing)
        super().__init__(model, priors, tolerance, epsilon, chi)
        splines = model.calibration = Splines(model.interferometers, model.band)
        self._stand_in = StandIn.of(self.priors)
        if self._stand_in is not None:
            self.priors = prior_tools.copied(self._stand_in.priors)
        self._space = IntrinsicSpace(model, self.priors, fiducial_parameters)

        self._axes = ExtrinsicAxes(model, self.priors)
        self._curves = CalibrationProposal(splines, self.priors) if splines.keys else None
        self._fixed = {
            key: x for key, x in prior_tools.fixed_values(self.priors).items() if prior_tools.is_extrinsic(key)
        }
        for key in [*self._axes.used_keys, *splines.keys]:
            if key not in self._fixed:
                self._marginalize(key, self.priors[key].rescale(0.5))
        if "cos_theta_jn" in self.placeholders:
            _compat.declare_marginalized(self, "theta_jn")
        self.time_marginalization = self._axes.keys[TIME] in self.placeholders
        self.calibration_marginalization = bool(self._curves and self._curves.free)
        self._distance_phase, self._view = self._over_distance_and_phase()
        self._set_up(priors, int(seed))
        if self._stand_in is not None:
            distance = {key: self.priors[key] for key in ["luminosity_distance"] if key in self.placeholders}
            self.priors = prior_tools.copied(self._stand_in.true)
            self.priors.update(distance)

    def _over_distance_and_phase(self) -> tuple[DistancePhaseIntegral, FixedView]:
        """The integral over whichever of distance and phase are free, and the values of those that are fixed."""
        phase = self.priors[prior_tools.marginalizable(self.priors, ["phase"], allow_fixed=True)]
        key = prior_tools.marginalizable(self.priors, prior_tools.DISTANCE_KEYS, allow_fixed=True)
        view = FixedView(math.nan, float(phase.peak) if prior_tools.is_fixed(phase) else math.nan)
        if math.isnan(view.phase):
            self._over_phase()
        # With several components the phase is one more coordinate of the Monte Carlo points.
        in_closed_form = self.phase_marginalization and self._model.templates.quadrupole_alone
        if key in self._fixed:
            distance = self._model.convert(prior_tools.draw(self._space.priors, 1, seed=0))["luminosity_distance"][0]
            return DistancePhaseIntegral(None, in_closed_form), view._replace(distance=float(distance))
        limits = (0.0, math.inf) if self._stand_in is None else self._stand_in.distance_limits
        return DistancePhaseIntegral(self._over_distance(), in_closed_form, limits=limits), view

    def _hide(self, priors: MutableMapping[str, Any]) -> None:
        if self._stand_in is not None:
            self._stand_in.put_into(priors)
        super()._hide(priors)
        if self._stand_in is not None:
            placeholders.undo_with(priors[next(iter(self._hidden))], self._stand_in.undoing)

    def restore_priors(self, priors: MutableMapping[str, Any]) -> None:
        super().restore_priors(priors)
        if self._stand_in is not None:
            placeholders.put_back(priors, self._stand_in.undoing)

    @property
    def ln_allowed_fraction(self) -> float | None:
        """ln of the share of the true priors that their constraints allow, if the sampler was given a stand-in."""
        return None if self._stand_in is None else self._stand_in.ln_allowed

    def _rebuild(self, state: dict[str, Any], arguments: dict[str, Any]) -> None:
        seed = getattr(state["_rng"].bit_generator.seed_seq, "entropy", 0)
        MarginalizedRelativeBinningLikelihood.__init__(self, **arguments, seed=seed)

    def _adopt(self, fit: BinFit) -> None:
        super()._adopt(fit)
        parts = self._axes, self._distance_phase, self._view, self._curves
        with progress.step("Fitting the proposal for sky position and orientation"):
            pilot = self._pilot = Pilot.best(self._model, self._space, fit, *parts, self._rng)
            self._integral, self._efforts = pilot.integral, (pilot.effort, pilot.rough_effort)
            self._weights = None
            if self._stand_in is not None:
                likely = self._with_placeholders(dict(zip(self._space.keys, fit.likely.points_n.T, strict=True)))
                keyed = self._binaries_and_rng_keys(likely)
                self._weights = PriorWeights(self._stand_in, self._integral, likely, *keyed, pilot.rough_effort)
        self._accuracy.update(scatter=pilot.scatter, extrinsic_points=pilot.effort.total)

    def search_samples(self) -> Columns:
        found = super().search_samples()
        return {key: np.append(found[key], more) for key, more in zip(found, self._pilot.walkers_n.T, strict=True)}

    @contextmanager
    def importance_sampling(self) -> Iterator[None]:
        """Within this, values are as unbiased as ever, but may be cheaper and scatter more."""
        self._rough = True
        try:
            yield
        finally:
            self._rough = False

    def _with_placeholders(self, samples: Mapping[str, Any]) -> Columns:
        given = dict(samples.items()) if self._stand_in is None else self._stand_in.own_columns(samples)
        return super()._with_placeholders(given | self._fixed)

    def _binaries_and_rng_keys(self, samples: Columns) -> tuple[Real, Real]:
        """The sampled values, if given, seed the random points, since conversions may round differently."""
        binaries_n, points_n = self._model.binaries(samples), self._space.point_of(samples)
        return binaries_n, binaries_n if points_n is None else points_n

    def log_likelihood_ratio(self, parameters: Mapping[str, Any] | None = None) -> float:
        if parameters is None:
            parameters = self.parameters
        keys = tuple(parameters)
        if keys not in self._quick_calls:
            plain = set(keys) >= set(self._space.keys) and self._stand_in is None
            self._quick_calls[keys] = quick_reader(self._model, keys) if plain else None
        read = self._quick_calls[keys]
        if read is not None:
            rng_key = np.array([[parameters[key] for key in self._space.keys]], float)
            binary = np.array([read(parameters)], float)
            value = float(self._integral.estimate(binary, rng_key, self._efforts[self._rough])[0])
            if value == value:
                return max(value, IMPOSSIBLE)
        return super().log_likelihood_ratio(parameters)

    def axial_pairs(self) -> list[tuple[str, str]]:
        """The names of each spin's size and tilt. The data measure the part along the orbital angular momentum."""
        names = [(f"a_{body}", f"{prefix}tilt_{body}") for body in "12" for prefix in ("", "cos_")]
        return names if self._model.templates.precessing else []

    def surrogate_features(self, workers: int = 1) -> list[Features]:
        """See `surrogate_inputs`. Only a precessing model costs enough that a sampler gains by predicting its calls."""
        templates = self._model.templates
        return surrogate_inputs(templates, self._bins, self._binaries, workers) if templates.precessing else []

    def _binaries(self, samples: Mapping[str, Any]) -> Real:
        return self._model.binaries(self._with_placeholders(samples))

    def steady(self, heaviest: Mapping[str, Any], typical: Mapping[str, Any]) -> None:
        """If a sampler's `heaviest` points owe their weight to lucky estimates, scatter less there and at `typical`.

        The values stay unbiased estimates of the same likelihood.
        """
        effort = self._efforts[self._rough]
        heavy_n, rng_keys_n = self._binaries_and_rng_keys(self._with_placeholders(heaviest))
        if self._pilot.were_lucky(heavy_n, self._integral.estimate_many(heavy_n, rng_keys_n, effort, 1), effort):
            effort = self._pilot.follow(heavy_n, self._binaries(typical), effort)
            self._efforts = max(self._efforts[0], effort, key=lambda one: one.total), effort
            logger.info(f"Lucky estimates made the largest weights. Each call now has {effort.total} extrinsic points.")

    def _evaluate(self, samples: Columns, workers: int) -> Real:
        inputs = *self._binaries_and_rng_keys(samples), self._efforts[self._rough]
        if self._weights is not None:
            return self._weights.estimate(samples, *inputs, workers)
        return self._integral.estimate_many(*inputs, workers)

    def _draw(self, samples: Columns, rng: np.random.Generator, workers: int) -> tuple[Columns, Real]:
        inputs = *self._binaries_and_rng_keys(samples), self._efforts[self._rough]
        if self._weights is None:
            points_n = self._integral.points(*inputs, rng.random((len(inputs[0]), 1, 3)), workers)[1][:, 0]
        else:
            points_n = self._weights.draw(samples, *inputs, rng, workers)
        if len(failed := np.flatnonzero(np.isnan(points_n[:, NORM]))):
            raise self._model.templates.failure(inputs[0][failed[0]])
        drawn, log_likelihood_n = self._integral.parameters(points_n, rng, workers)
        if self._stand_in is not None:
            drawn |= self._stand_in.source_masses(samples | drawn)
        if "phase" in drawn:
            drawn["phase"] = prior_tools.phase_in_support(self.priors["phase"], self._period, drawn["phase"], rng)
        return drawn, log_likelihood_n
