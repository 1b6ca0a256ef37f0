"""Turn what the search or a sampler found into test signals, and fit bins to them."""

from typing import NamedTuple

import numpy as np

from bilby_phenomx._core import progress
from bilby_phenomx._core.types import Columns, Index, Real
from bilby_phenomx.errors import InputError
from bilby_phenomx.likelihood.binning.bins import Bins, measured_bins
from bilby_phenomx.likelihood.binning.knots import even_knots, seed_knots
from bilby_phenomx.likelihood.columns import length, take
from bilby_phenomx.likelihood.search.annealing import RELEVANT, WALKERS, Candidates, evaluate, merge, search
from bilby_phenomx.likelihood.search.fiducial import report_given
from bilby_phenomx.likelihood.search.space import IntrinsicSpace
from bilby_phenomx.likelihood.signal.model import SignalModel, Signals
from bilby_phenomx.likelihood.signal.templates.validation import require_decomposition

# Of the wider test binaries. The search ignores calibration, which widens the posterior.
_TEMPERATURE, _TEMPERATURE_WITH_CALIBRATION = 2.5, 5.0
# A detector nearly blind to the dominant component would make the others of a test signal many times louder than it.
_LEAST_RESPONSE = 0.3
# How many binaries from the prior are tried for false peaks. The more knots, the more of the prior they already serve.
_POOL_TIMES_KNOTS, _LEAST_POOL = 150_000, 500
_MORE_KNOTS, _MOST_EVEN_KNOTS = 3, 1000  # the factor by which the knots grow against false peaks, and their limit
_FALSE_LOUDNESS = 3.0  # the highest SNR of a false peak as a test signal, over that of the true one
# The highest SNR of a precessing test signal, unless the true one is nearly as loud. It is several times what the
# other components usually add, and far under the 1,400 at which rounding reaches the default tolerance.
_LOUDEST_PRECESSING = 300.0


class BinFit(NamedTuple):
    bins: Bins
    signals: Signals  # the test signals; the first is the fiducial
    errors_n: Real  # binned minus exact ln L of each
    likely: Candidates  # spread as the posterior, best first
    possible: Candidates  # spread more widely
    search: dict[str, float]  # see `SearchResult.record`

    @property
    def snr(self) -> float:
        return float(np.sqrt(2 * self.likely.peaks.statistic_n[0]))


def prepare_templates(model: SignalModel, space: IntrinsicSpace, tolerance: float, rng: np.random.Generator) -> None:
    """Try a model on a few draws from the prior, so that an unsuitable one is refused before the search."""
    if model.templates.assumes_decomposition:
        probes = space.binaries(space.draw(3, rng)[0])
        model.templates.prepare(probes)
        require_decomposition(model.templates, probes, snr=1.0, limit=tolerance)
    else:  # such a model is quick, so it can be shown enough draws to meet a corner of the prior
        model.templates.prepare(space.binaries(space.draw(256, np.random.default_rng(0))[0]))


def first_fit(
    model: SignalModel, space: IntrinsicSpace, n_knots: int, tolerance: float, rng: np.random.Generator
) -> BinFit:
    """Search the prior, and meet the tolerance wherever the posterior could lie."""
    temperature = _TEMPERATURE_WITH_CALIBRATION if model.calibration.keys else _TEMPERATURE
    with progress.step("Searching the prior for the signal"):
        likely, possible, outlying, pool, record = search(model.dominant_only(), space, temperature, rng)
    best = likely.peaks.statistic_n[0]
    if model.templates.assumes_decomposition:
        probes_n = likely.binaries_n[:: WALKERS // 3]
        if not model.templates.quadrupole_alone:  # a split into modes can fail in part of the posterior alone
            probes_n = np.vstack([likely.binaries_n[:: WALKERS // 12], possible.binaries_n[:: WALKERS // 12]])
        require_decomposition(model.templates, probes_n, np.sqrt(2 * best), tolerance)

    signals = _test_signals(model, space, merge(likely.take(slice(None, None, 2)), possible, outlying), rng)
    if model.templates.precessing:
        # The first component of such a binary can all but vanish. Fitted to the data, it makes the others far too loud.
        signals = _no_louder_than(max(_LOUDEST_PRECESSING, _FALSE_LOUDNESS * np.sqrt(2 * best)), model, signals)
    knots_j = seed_knots(model.band, n_knots)
    for _ in range(8):
        bins, errors_n = measured_bins(model, signals, space.window, knots_j, tolerance)
        # Far from the test signals the bins can invent peaks, whose height falls with the number of knots.
        pool = pool.take(slice(max(_POOL_TIMES_KNOTS // len(bins.knots_j), _LEAST_POOL)))
        peaks = bins.peaks(model, pool.binaries_n)
        invented = np.flatnonzero(peaks.statistic_n > np.maximum(best - 0.8 * RELEVANT, pool.peaks.statistic_n + 3))
        loudest = invented[np.argsort(-peaks.statistic_n[invented])[:24]]
        suspects = _test_signals(model, space, pool._replace(peaks=peaks).take(loudest), rng)
        suspects = _no_louder_than(_FALSE_LOUDNESS * np.sqrt(2 * best), model, suspects)
        wrong = bins.log_likelihoods(model, suspects) > model.exact_log_likelihoods(suspects) + 1
        if not wrong.any():
            break
        if len(knots_j) < _MOST_EVEN_KNOTS and len(knots_j) < len(more_j := _more_knots(model, bins)):
            knots_j = more_j
        else:  # as test signals they are sure to vanish, but may cost thousands of bins
            signals, knots_j = signals.plus(suspects.take(wrong)), bins.knots_j
    report_given(model, space, bins, likely)
    return BinFit(bins, signals, errors_n, likely, possible, record)


def refit(
    model: SignalModel,
    space: IntrinsicSpace,
    fit: BinFit,
    posterior: Columns,
    tolerance: float,
    rng: np.random.Generator,
) -> BinFit:
    """Fit the bins again, with a posterior's samples among the test signals, above all those of largest error."""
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
    return BinFit(
        bins, signals, errors_n, likely, merge(fit.likely.take(slice(None, None, 2)), fit.possible), fit.search
    )


def _more_knots(model: SignalModel, bins: Bins) -> Index:
    return even_knots(model.band, bins.reference_af[0], min(_MORE_KNOTS * len(bins.knots_j), _MOST_EVEN_KNOTS + 64))


def _no_louder_than(snr: float, model: SignalModel, signals: Signals) -> Signals:
    """Where the first component's ⟨h|h⟩ is nearly zero, or the bins take it so, a peak can give an SNR of thousands."""
    squared_n = signals.scaled(*model.exact_products(signals))[1].real.sum(axis=(1, 2, 3))
    factor_n = np.minimum(snr / np.sqrt(np.maximum(squared_n, 1e-300)), 1)
    return signals._replace(coefficients_nka=signals.coefficients_nka * factor_n[:, None, None])


def _test_signals(
    model: SignalModel, space: IntrinsicSpace, candidates: Candidates, rng: np.random.Generator
) -> Signals:
    """The candidates, with amplitudes scattered about the best fit as the noise scatters them."""
    signals = candidates.signals(model, space.draw_calibration(len(candidates.points_n), rng))
    norm_nk, coefficients_nka = candidates.peaks.norm_nk, signals.coefficients_nka
    noise = rng.standard_normal(norm_nk.shape) + 1j * rng.standard_normal(norm_nk.shape)
    coefficients_nka[..., 0] += noise / np.sqrt(np.where(norm_nk > 0, norm_nk, np.inf))
    if coefficients_nka.shape[2] > 1:  # the other components, as strong as random orientations make them
        antenna_nk, size = np.exp(2j * np.pi * rng.random(norm_nk.shape)), len(norm_nk)
        iota_n, phase_n = np.arccos(rng.uniform(-1, 1, size)), rng.uniform(0, 2 * np.pi, size)
        iota_n = model.templates.inclinations(candidates.binaries_n, iota_n)
        random_nka = model.templates.coefficients(antenna_nk, iota_n, phase_n)
        weakness_nk = np.minimum(np.abs(random_nka[..., :1]) / _LEAST_RESPONSE, 1)
        coefficients_nka[..., 1:] = coefficients_nka[..., :1] * weakness_nk * random_nka[..., 1:] / random_nka[..., :1]
    return signals._replace(coefficients_nka=coefficients_nka, arrival_nk=np.clip(signals.arrival_nk, *space.window))
