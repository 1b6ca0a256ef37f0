"""The likelihood of the masses and spins alone."""

import numbers
from collections.abc import Mapping, MutableMapping
from typing import Any

import numpy as np

from bilby_phenomx.errors import InputError, UnsupportedPriorError
from bilby_phenomx.likelihood import priors as prior_tools
from bilby_phenomx.likelihood.base import IMPOSSIBLE, BinnedLikelihood
from bilby_phenomx.likelihood.callers import refuse_later_reweighting, refuse_placeholder_rows
from bilby_phenomx.likelihood.columns import Columns, Real
from bilby_phenomx.likelihood.extrinsic.axes import ExtrinsicAxes
from bilby_phenomx.likelihood.extrinsic.calibration_proposal import CalibrationProposal
from bilby_phenomx.likelihood.extrinsic.integral import Integrator
from bilby_phenomx.likelihood.extrinsic.kernels import TIME
from bilby_phenomx.likelihood.quadrature.distance_phase import Amplitude
from bilby_phenomx.likelihood.search.bin_fit import Fit
from bilby_phenomx.likelihood.search.space import Space
from bilby_phenomx.likelihood.signal.calibration import Splines
from bilby_phenomx.likelihood.signal.model import SignalModel
from bilby_phenomx.likelihood.single_call import quick_reader


class MarginalizedRelativeBinningLikelihood(BinnedLikelihood):
    """The likelihood averaged over sky position, time, distance, orientation, phase and spline calibration.

    A value is an unbiased Monte Carlo estimate of L, and always the same for one seed and one point.

    Parameters
    ----------
    interferometers, waveform_generator
        As in bilby. They are copied, and never changed. The model must have one harmonic and aligned spins.
    priors : PriorDict
        For every parameter. As in bilby, the entries that are integrated out become placeholders.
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

    _axes: ExtrinsicAxes
    _curves: CalibrationProposal | None
    _amplitude: Amplitude
    _scale: complex
    _fixed: dict[str, float]
    _readers: dict[tuple[str, ...], Any]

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
        refuse_later_reweighting()
        if not (isinstance(seed, numbers.Integral) and int(seed) >= 0):
            raise InputError(f"seed is {seed!r}. Pass a whole number, zero or more.")
        if calibration_lookup_table:
            raise UnsupportedPriorError(
                f"The curves of calibration_lookup_table = {calibration_lookup_table} cannot be used here. Leave it "
                "and calibration_marginalization out, so that the spline's prior is integrated, or use "
                "RelativeBinningLikelihood."
            )
        model = SignalModel(interferometers, waveform_generator, reference_frame, time_reference)
        super().__init__(model, priors, tolerance, epsilon, chi)
        splines = model.calibration = Splines(model.interferometers, model.band)
        self._space = Space(model, self.priors, fiducial_parameters)

        self._axes = ExtrinsicAxes(model, self.priors)
        self._curves = CalibrationProposal(splines, self.priors) if splines.keys else None
        self._fixed = {
            key: x for key, x in prior_tools.fixed_values(self.priors).items() if prior_tools.is_extrinsic(key)
        }
        for key in [*self._axes.keys, *splines.keys]:
            if key not in self._fixed:
                self._marginalize(key, self.priors[key].rescale(0.5))
        if "cos_theta_jn" in self._placeholders:
            self._marginalized_parameters.append("theta_jn")
        self.time_marginalization = self._axes.keys[TIME] in self._placeholders
        self.calibration_marginalization = bool(self._curves and self._curves.free)
        self._amplitude, self._scale = self._over_amplitude()
        self._set_up(priors, int(seed))

    def _over_amplitude(self) -> tuple[Amplitude, complex]:
        """The integral over whichever of distance and phase are free, and exp(2iφ)/d for those that are fixed."""
        phase = self.priors[prior_tools.marginalizable(self.priors, ["phase"], allow_fixed=True)]
        key = prior_tools.marginalizable(self.priors, prior_tools.DISTANCE_KEYS, allow_fixed=True)
        if prior_tools.is_fixed(phase):
            scale = np.exp(2j * phase.peak)
        else:
            self._over_phase()
            scale = 1
        if key in self._fixed:
            distance = self._model.convert(prior_tools.draw(self._space.priors, 1, seed=0))["luminosity_distance"][0]
            return Amplitude(None, self.phase_marginalization), scale / distance
        return Amplitude(self._over_distance(), self.phase_marginalization), scale

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "outdir":  # the one thing that bilby's run_sampler does to a likelihood before it samples
            refuse_placeholder_rows()
        super().__setattr__(name, value)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_readers": {}}

    def _adopt(self, fit: Fit) -> None:
        super()._adopt(fit)
        self._readers = {}
        parts = self._axes, self._amplitude, self._scale, self._curves
        self._integrator = Integrator(self._model, fit, *parts, self._rng)
        self._accuracy.update(scatter=self._integrator.scatter, extrinsic_points=self._integrator.points_per_call)

    def _with_placeholders(self, samples: Mapping[str, Any]) -> Columns:
        return super()._with_placeholders(dict(samples.items()) | self._fixed)

    def _binaries_and_labels(self, samples: Columns) -> tuple[Real, Real]:
        """The sampled values serve as labels where they can, since no conversion has rounded them."""
        binaries_n, points_n = self._model.binaries(samples), self._space.point_of(samples)
        return binaries_n, binaries_n if points_n is None else points_n

    def log_likelihood_ratio(self, parameters: Mapping[str, Any] | None = None) -> float:
        if parameters is None:
            parameters = self.parameters
        keys = tuple(parameters)
        if keys not in self._readers:
            self._readers[keys] = quick_reader(self._model, keys) if set(keys) >= set(self._space.keys) else None
        read = self._readers[keys]
        if read is not None:
            label = np.array([[parameters[key] for key in self._space.keys]], float)
            value = float(self._integrator.estimate(np.array([read(parameters)], float), label)[0])
            if value == value:
                return max(value, IMPOSSIBLE)
        return super().log_likelihood_ratio(parameters)

    def _evaluate(self, samples: Columns, workers: int) -> Real:
        return self._integrator.estimate_many(*self._binaries_and_labels(samples), workers)

    def _draw(self, samples: Columns, rng: np.random.Generator, workers: int) -> tuple[Columns, Real]:
        drawn, log_likelihood_n = self._integrator.draw(*self._binaries_and_labels(samples), rng, workers)
        if "phase" in drawn:
            drawn["phase"] = prior_tools.phase_in_support(self.priors["phase"], drawn["phase"], rng)
        return drawn, log_likelihood_n
