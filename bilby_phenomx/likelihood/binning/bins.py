"""Bins for a set of test signals, refined until their measured error meets a tolerance."""

from dataclasses import dataclass

import numpy as np

from bilby_phenomx.errors import AccuracyError
from bilby_phenomx.likelihood.binning.knots import MAX_KNOTS, Layout, place_knots
from bilby_phenomx.likelihood.binning.matched_filter import Summary, covers, products
from bilby_phenomx.likelihood.binning.peaks import Peaks, find_peaks, find_peaks_together
from bilby_phenomx.likelihood.binning.summary import build_summary, reference_waveform
from bilby_phenomx.likelihood.columns import Complex, Index, Real, in_chunks
from bilby_phenomx.likelihood.signal.model import SignalModel, Signals

MAX_OVER_RMS = 5  # the largest error may be this many times the tolerance
_SAFETY = 0.5  # a posterior has many more samples than there are test signals
_ROUNDING = 1e-8  # of ln L, since the weights are kept in single precision
_VALUES_PER_CHUNK = 2**17
_LARGE_TABLE_BYTES = 2**21  # about a core's cache
_SERIES_PER_CHUNK = 2**21  # values


@dataclass(frozen=True)
class Bins:
    reference_f: Complex
    layout: Layout
    summary: Summary

    @property
    def knots_j(self) -> Index:
        return self.layout.knots_j

    @property
    def chunk(self) -> int:
        """How many binaries to take at once."""
        return int(np.clip(_VALUES_PER_CHUNK // len(self.knots_j), 16, 1024))

    def products(self, model: SignalModel, signals: Signals) -> tuple[Complex, Real]:
        """z and ⟨h|h⟩. A time outside the prior gets a table of its own, which is slow but right."""
        modes_nkj = model.modes(signals.binaries_n, signals.calibration_n, self.knots_j)
        overlap_nk, norm_nk = products(self.summary, modes_nkj, signals.arrival_nk)
        for n in np.flatnonzero(np.isnan(norm_nk.sum(axis=1))):
            arrival = signals.arrival_nk[n, None]
            overlap_nk[n, None], norm_nk[n, None] = products(self.covering(model, arrival), modes_nkj[n, None], arrival)
        return overlap_nk, norm_nk

    def covering(self, model: SignalModel, arrivals: Real) -> Summary:
        if covers(self.summary, arrivals):
            return self.summary
        window = float(arrivals.min()), float(arrivals.max())
        return build_summary(model.band, self.reference_f, self.knots_j, window, *self.layout[1:])

    def log_likelihoods(self, model: SignalModel, signals: Signals) -> Real:
        def evaluate(part: slice) -> Real:
            return signals.take(part).log_likelihoods(*self.products(model, signals.take(part))).sum(axis=1)

        return np.concatenate(in_chunks(evaluate, len(signals.binaries_n), self.chunk))

    def peaks(self, model: SignalModel, binaries_n: Real) -> Peaks:
        table = self.summary.filters_kj2t
        together = table.nbytes > _LARGE_TABLE_BYTES and len(binaries_n) > 8
        chunk = min(self.chunk, max(_SERIES_PER_CHUNK // table[:, 0, 0].size, 16)) if together else self.chunk

        def find(part: slice) -> Peaks:
            modes_nj = model.templates.modes(binaries_n[part], self.knots_j)
            if together:
                return find_peaks_together(self.summary, modes_nj, model.separations_kk)
            return find_peaks(self.summary, modes_nj[:, None], model.separations_kk)

        return Peaks(*map(np.concatenate, zip(*in_chunks(find, len(binaries_n), chunk), strict=True)))


def estimated_bins(
    model: SignalModel,
    signals: Signals,
    window: tuple[float, float],
    knots_j: Index,
    target: float,
    most_knots: int = MAX_KNOTS,
) -> Bins:
    """Bins whose estimated rms error on the signals is `target`. The first signal is the fiducial."""
    reference_f = reference_waveform(model.band, np.nan_to_num(model.templates.modes(signals.binaries_n[:1])[0]))

    def modes_at(positions: Index) -> Complex:
        modes_nkj = np.nan_to_num(model.modes(signals.binaries_n, signals.calibration_n, positions))
        rows = np.arange(len(modes_nkj))
        return modes_nkj[rows, rows % modes_nkj.shape[1]]

    loudness_nk = np.abs(signals.amplitude_nk) ** 2
    layout = place_knots(model.band, reference_f, modes_at, loudness_nk, knots_j, target, most_knots)
    return Bins(reference_f, layout, build_summary(model.band, reference_f, layout.knots_j, window, *layout[1:]))


def measured_bins(
    model: SignalModel, signals: Signals, window: tuple[float, float], knots_j: Index, tolerance: float
) -> tuple[Bins, Real]:
    """Bins that meet the tolerance against the exact likelihood, and their errors on the signals.

    A third of the signals place the knots; the rest join them only if they fail.
    """
    exact_n = signals.log_likelihoods(*model.exact_products(signals)).sum(axis=1)
    if tolerance < (rounding := _ROUNDING * np.abs(exact_n).max()):
        raise AccuracyError(
            f"The tolerance is {tolerance:g}, but at this SNR rounding alone errs by {rounding:.1g} in ln L. "
            "Use bilby's GravitationalWaveTransient, or raise the tolerance."
        )
    training, target = np.arange(0, len(exact_n), 3), tolerance / 5
    for _ in range(8):
        bins = estimated_bins(model, signals.take(training), window, knots_j, target)
        errors_n = bins.log_likelihoods(model, signals) - exact_n
        rms, worst = np.sqrt(np.mean(errors_n**2)), np.abs(errors_n).max()
        excess = max(rms, worst / MAX_OVER_RMS) / tolerance
        exhausted = len(bins.knots_j) >= MAX_KNOTS
        if excess <= (1 if exhausted else _SAFETY):
            return bins, errors_n
        if exhausted:
            break
        failed = np.argsort(-np.abs(errors_n))[: min(32, np.count_nonzero(np.abs(errors_n) > tolerance * _SAFETY))]
        target /= 1.2 if len(np.setdiff1d(failed[:1], training)) else 2.5
        training, knots_j = np.union1d(training, failed), bins.knots_j
    if excess <= 1:
        return bins, errors_n
    raise AccuracyError(
        f"With {len(bins.knots_j) - 1} bins the error in ln L is still {rms:.2g} rms and {worst:.2g} at most, and the "
        f"tolerance is {tolerance:g} rms. Narrow the prior, raise the tolerance, or use bilby's "
        "GravitationalWaveTransient if the source model is not smooth in frequency."
    )
