"""Relative binning that measures its own error, with each of bilby's marginalisations."""

from collections.abc import Mapping, MutableMapping
from typing import Any

import numpy as np

from bilby_phenomx._core.types import Columns, Complex, Real
from bilby_phenomx.likelihood import priors as prior_tools
from bilby_phenomx.likelihood.base import BinnedLikelihood
from bilby_phenomx.likelihood.columns import in_chunks, length, take
from bilby_phenomx.likelihood.quadrature.phase import phase_integral
from bilby_phenomx.likelihood.quadrature.time import TimeIntegral
from bilby_phenomx.likelihood.quadrature.time_calibration import TimeCalibrationSum
from bilby_phenomx.likelihood.search.bin_fit import BinFit
from bilby_phenomx.likelihood.search.fiducial import loudest_arrival
from bilby_phenomx.likelihood.search.space import IntrinsicSpace
from bilby_phenomx.likelihood.signal.calibration import INDEX_KEY, Curves, Splines
from bilby_phenomx.likelihood.signal.model import SignalModel, Signals
from bilby_phenomx.likelihood.single_call import single_call


class RelativeBinningLikelihood(BinnedLikelihood):
    """A replacement for bilby's `RelativeBinningGravitationalWaveTransient` that needs no tuning.

    Parameters
    ----------
    interferometers, waveform_generator
        As in bilby. They are copied, and never changed.
    fiducial_parameters : dict, optional
        A hint for the search. A poor one is replaced, with a warning.
    parameter_bounds, maximization_kwargs, update_fiducial_parameters
        Without effect: the whole prior is always searched.
    distance_marginalization, time_marginalization, phase_marginalization, calibration_marginalization : bool
        In any combination. As in bilby, their entries in `priors` become placeholders.
    priors : PriorDict
        Without them, a neighbourhood of the fiducial point is searched.
    distance_marginalization_lookup_table, jitter_time
        Without effect: the distance needs no table, and the time is integrated continuously.
    reference_frame, time_reference, calibration_lookup_table, number_of_response_curves, starting_index
        As in bilby.
    chi, epsilon : float
        Set only the number of bins from which the refinement starts.
    tolerance : float
        The largest acceptable rms error in ln L over the posterior. No single error may exceed five times this.

    Raises
    ------
    InputError, UnsupportedPriorError, AccuracyError
        For what the likelihood cannot honour.
    """

    _pickled_curves: Curves | None = None

    def __init__(
        self,
        interferometers: Any,
        waveform_generator: Any,
        fiducial_parameters: Mapping[str, Any] | None = None,
        parameter_bounds: Any = None,
        maximization_kwargs: Any = None,
        update_fiducial_parameters: bool = False,
        distance_marginalization: bool = False,
        time_marginalization: bool = False,
        phase_marginalization: bool = False,
        priors: MutableMapping[str, Any] | None = None,
        distance_marginalization_lookup_table: Any = None,
        jitter_time: bool = True,
        reference_frame: Any = "sky",
        time_reference: str = "geocenter",
        chi: float = 1,
        epsilon: float = 0.5,
        tolerance: float = 0.01,
        calibration_marginalization: bool = False,
        calibration_lookup_table: Mapping[str, str] | None = None,
        number_of_response_curves: int = 1000,
        starting_index: int = 0,
    ) -> None:
        precessing = prior_tools.may_precess(priors, fiducial_parameters)
        model = SignalModel(interferometers, waveform_generator, reference_frame, time_reference, precessing)
        super().__init__(model, priors, tolerance, epsilon, chi)
        # bilby_pipe's generation job fixes the nodes while it looks for a fiducial point, which is all that it keeps.
        nodes = [prior for key, prior in self.priors.items() if key.startswith("recalib_")]
        only_searching = update_fiducial_parameters and nodes and all(map(prior_tools.is_fixed, nodes))
        if self._pickled_curves is not None:
            model.calibration = self._pickled_curves
        elif calibration_marginalization and (calibration_lookup_table or not only_searching):
            model.templates.require_quadrupole("The calibration")
            table = calibration_lookup_table, number_of_response_curves, starting_index
            model.calibration = Curves(model.interferometers, model.band, self.priors, *table)
        else:
            model.calibration = Splines(model.interferometers, model.band)
        self._space = IntrinsicSpace(model, self.priors, fiducial_parameters)

        self._time = self._over_time() if time_marginalization else None
        if phase_marginalization:
            self._over_phase()
        distance_prior = self._over_distance() if distance_marginalization else None
        self._phase_integral = phase_integral(model.templates.m_a, distance_prior, bool(phase_marginalization))
        if isinstance(model.calibration, Curves):
            self._marginalize(INDEX_KEY, 0)
            for key in prior_tools.free_keys(self.priors):
                if key.startswith("recalib_"):
                    self._marginalize(key, 0)
        self._set_up(priors, seed=0)

    def _over_time(self) -> TimeIntegral:
        self._model.templates.require_quadrupole("The time")
        key = prior_tools.marginalizable(self.priors, [self._model.frame(self.priors).time])
        self._marginalize(key, self._model.network.start_time)
        self.time_marginalization = True
        return TimeIntegral(key, self.priors[key])

    def _rebuild(self, state: dict[str, Any], arguments: dict[str, Any]) -> None:
        if isinstance(state["_model"].calibration, Curves):
            self._pickled_curves = state["_model"].calibration
        flags = [f"{name}_marginalization" for name in ("distance", "phase", "time")]
        RelativeBinningLikelihood.__init__(self, **arguments, **{flag: state.get(flag, False) for flag in flags})

    def _adopt(self, fit: BinFit) -> None:
        super()._adopt(fit)
        self._sums: TimeCalibrationSum | None = None
        model, knots_j = self._model, fit.bins.knots_j
        if self._time is not None:
            self._time.centre_on(model.network.start_time + loudest_arrival(model, fit.likely))
        curves_ckj = np.ones((1, len(model.names), len(knots_j)), complex)
        if isinstance(model.calibration, Curves):
            curves_ckj = model.calibration.factors(np.arange(model.calibration.count, dtype=float)[:, None], knots_j)
        if self._time is not None or isinstance(model.calibration, Curves):
            power_kj = np.abs(fit.bins.dominant.norms_kj * fit.bins.reference_af[0, knots_j] ** 2)
            self._sums = TimeCalibrationSum(self._phase_integral.harmonic, self._time, curves_ckj, power_kj)

    def log_likelihood_ratio(self, parameters: Mapping[str, Any] | None = None) -> float:
        if parameters is None:
            parameters = self.parameters
        keys = tuple(parameters)
        try:
            evaluate = self._quick_calls[keys]
        except KeyError:
            parts = self._model, self._bins, self._phase_integral.harmonic
            evaluate = None if self._sums else single_call(*parts, keys)
            self._quick_calls[keys] = evaluate
        if evaluate is not None:
            value = evaluate(parameters)
            if value == value:
                return value
        return super().log_likelihood_ratio(parameters)

    def compute_per_detector_log_likelihood(self, parameters: Mapping[str, Any] | None = None) -> dict[str, Any]:
        """Each detector's ln L ratio. As in bilby it is marginalised, except in a row that has been completed."""
        point = dict(self.parameters if parameters is None else parameters)
        if "binning_error" not in point:
            signals = self._unit_signals(self._with_placeholders(point))
            for name, alone_k in zip(self._model.names, np.eye(len(self._model.names)), strict=True):
                alone = signals._replace(coefficients_nka=signals.coefficients_nka * alone_k[:, None])
                point[f"{name}_log_likelihood"] = float(self._log_marginals(alone)[0])
        return point

    def _unit_signals(self, samples: Columns) -> Signals:
        """The signals at 1 Mpc, phase 0, the reference time and uncalibrated, as far as those are marginalised."""
        neutral = {"luminosity_distance": 1.0} if self.distance_marginalization else {}
        if self._time is not None:
            neutral[self._time.key] = self._time.reference
        signals = self._model.signals(samples | {key: np.full(length(samples), x) for key, x in neutral.items()})
        if isinstance(self._model.calibration, Curves):
            return signals._replace(calibration_n=signals.calibration_n[:, :0])
        return signals

    def _network_products(self, signals: Signals) -> tuple[Complex, Complex]:
        """Z_a and N_ab of `quadrature.phase`, with shapes (n, a) and (n, a, b)."""
        overlap_nka, norm_nkab = signals.scaled(*self._bins.products(self._model, signals))
        return overlap_nka.sum(axis=1), norm_nkab.sum(axis=1)

    def _rows(self, signals: Signals) -> list[tuple[Any, ...]]:
        """The arguments of `TimeCalibrationSum` for each signal."""
        waves_nkj = self._model.waves(signals, self._bins.knots_j)[:, :, 0]
        rows = zip(waves_nkj, signals.coefficients_nka[..., 0], signals.arrival_nk, strict=True)
        return [(self._bins.covering(self._model, row[2]).filters_a[0], *row) for row in rows]

    def _log_marginals(self, signals: Signals) -> Real:
        if self._sums is not None:
            return np.array([self._sums.log_marginal(*arguments) for arguments in self._rows(signals)])
        return self._phase_integral.log_integrals(*self._network_products(signals))

    def _evaluate(self, samples: Columns, workers: int) -> Real:
        def evaluate(part: slice) -> Real:
            return self._log_marginals(self._unit_signals(take(samples, part)))

        holds_lock = self._model.templates.holds_lock
        return np.concatenate(in_chunks(evaluate, length(samples), self._bins.chunk, workers, holds_lock))

    def _draw(self, samples: Columns, rng: np.random.Generator, workers: int) -> tuple[Columns, Real]:
        signals, drawn = self._unit_signals(samples), {}
        if self._sums is None:
            overlap_na, norm_nab = self._network_products(signals)
        else:
            draws = [self._sums.draw(rng, *arguments) for arguments in self._rows(signals)]
            index_n, offset_n, overlap_n, norm_n = map(np.array, zip(*draws, strict=True))
            overlap_na, norm_nab = overlap_n[:, None], norm_n[:, None, None]
            if self._time is not None:
                drawn[self._time.key] = self._time.reference + offset_n
            if isinstance(self._model.calibration, Curves):
                nodes = [key for key in self.placeholders if key.startswith("recalib_") and key != INDEX_KEY]
                drawn |= {key: np.full(len(index_n), np.nan) for key in nodes}  # a file need not list its parameters
                drawn |= take(self._model.calibration.parameters, index_n) | {INDEX_KEY: index_n.astype(float)}
        columns, log_likelihood_n = self._phase_integral.draw(overlap_na, norm_nab, rng, workers)
        if "phase" in columns:
            columns["phase"] = prior_tools.phase_in_support(self.priors["phase"], self._period, columns["phase"], rng)
        return drawn | columns, log_likelihood_n
