"""Turn what the search or a sampler found into test signals, and fit bins to them."""

from typing import NamedTuple

import numpy as np

from bilby_phenomx.errors import InputError
from bilby_phenomx.likelihood.binning.bins import Bins, measured_bins
from bilby_phenomx.likelihood.binning.knots import seed_knots
from bilby_phenomx.likelihood.columns import Columns, Real, length, take
from bilby_phenomx.likelihood.search.annealing import RELEVANT, WALKERS, Candidates, evaluate, merge, search
from bilby_phenomx.likelihood.search.fiducial import report_given
from bilby_phenomx.likelihood.search.space import Space
from bilby_phenomx.likelihood.signal.model import SignalModel, Signals
from bilby_phenomx.likelihood.signal.templates.generator import GeneratorTemplates
from bilby_phenomx.likelihood.signal.templates.validation import require_one_harmonic

_HEAT, _HEAT_WITH_CALIBRATION = 2.5, 5.0


class Fit(NamedTuple):
    bins: Bins
    signals: Signals  # the test signals; the first is the fiducial
    errors_n: Real
    likely: Candidates  # spread as the posterior, best first
    possible: Candidates  # spread more widely

    @property
    def snr(self) -> float:
        return float(np.sqrt(2 * self.likely.peaks.statistic_n[0]))


def prepare_templates(model: SignalModel, space: Space, tolerance: float, rng: np.random.Generator) -> None:
    templates = model.templates
    if isinstance(templates, GeneratorTemplates):
        probes = space.binaries(space.draw(3, rng)[0])
        templates.find_shortcut(probes)
        require_one_harmonic(templates, model.band, probes, snr=1.0, limit=tolerance)


def first_fit(model: SignalModel, space: Space, n_knots: int, tolerance: float, rng: np.random.Generator) -> Fit:
    templates = model.templates
    heat = _HEAT_WITH_CALIBRATION if model.calibration.keys else _HEAT
    likely, possible, remote, pool = search(model, space, heat, rng)
    best = likely.peaks.statistic_n[0]
    if isinstance(templates, GeneratorTemplates):
        require_one_harmonic(templates, model.band, likely.binaries_n[:: WALKERS // 3], np.sqrt(2 * best), tolerance)

    signals = _test_signals(space, merge(likely.take(slice(None, None, 2)), possible, remote), rng)
    knots_j = seed_knots(model.band, n_knots)
    for _ in range(4):
        bins, errors_n = measured_bins(model, signals, space.window, knots_j, tolerance)
        # Far from the test signals the bins can invent peaks. Any that could matter become test signals.
        peaks = bins.peaks(model, pool.binaries_n)
        invented = np.flatnonzero(peaks.statistic_n > np.maximum(best - 0.8 * RELEVANT, pool.peaks.statistic_n + 3))
        loudest = invented[np.argsort(-peaks.statistic_n[invented])[:24]]
        suspects = _test_signals(space, pool._replace(peaks=peaks).take(loudest), rng)
        exact_n = suspects.log_likelihoods(*model.exact_products(suspects)).sum(axis=1)
        wrong = bins.log_likelihoods(model, suspects) > exact_n + 1 if len(loudest) else np.zeros(0, bool)
        if not wrong.any():
            break
        signals, knots_j = signals.plus(suspects.take(wrong)), bins.knots_j
    report_given(model, space, bins, likely)
    return Fit(bins, signals, errors_n, likely, possible)


def refit(
    model: SignalModel, space: Space, fit: Fit, posterior: Columns, tolerance: float, rng: np.random.Generator
) -> Fit:
    """Fit again with a posterior's full points among the test signals, those with the largest errors above all."""
    worst = np.argsort(-np.abs(posterior.get("binning_error", np.empty(0))))[:48]
    typical = rng.permutation(length(posterior))[:WALKERS]
    chosen = take(posterior, np.concatenate([typical, worst]))
    points_n = space.point_of(chosen)
    if points_n is None:
        raise InputError(f"To refine the bins, pass samples of all of {', '.join(space.keys)}.")
    signals = fit.signals.plus(model.signals(chosen))
    bins, errors_n = measured_bins(model, signals, space.window, fit.bins.knots_j, tolerance)
    found = merge(evaluate(model, space, bins, points_n[: len(typical)]), fit.likely.take([0]))
    likely = found.take(np.argsort(-found.peaks.statistic_n))
    return Fit(bins, signals, errors_n, likely, merge(fit.likely.take(slice(None, None, 2)), fit.possible))


def _test_signals(space: Space, candidates: Candidates, rng: np.random.Generator) -> Signals:
    """The candidates, with amplitudes scattered about the best fit as the noise scatters them."""
    signals, norm_nk = (
        candidates.signals(space.draw_calibration(len(candidates.points_n), rng)),
        candidates.peaks.norm_nk,
    )
    noise = rng.standard_normal(norm_nk.shape) + 1j * rng.standard_normal(norm_nk.shape)
    scatter_nk = noise / np.sqrt(np.where(norm_nk > 0, norm_nk, np.inf))
    return signals._replace(
        amplitude_nk=signals.amplitude_nk + scatter_nk, arrival_nk=np.clip(signals.arrival_nk, *space.window)
    )
