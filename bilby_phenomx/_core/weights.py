"""Importance weights: their mean, effective size and tail, and rejection sampling and resampling by them.

Every function takes ln w, shape (n,), in which −inf is a weight of zero.
"""

import numpy as np
from scipy.optimize import brentq

from bilby_phenomx._core.types import Index, Real

# The share of the total weight that may lie above the rejection ceiling. It bounds the error of every posterior
# probability, and is far below the sampling noise of any result.
CLIPPED_MASS = 1e-3


def relative(ln_w: Real) -> Real:
    """w / max(w), or zeros if no weight is positive."""
    top = ln_w.max(initial=-np.inf)
    return np.exp(ln_w - top) if top > -np.inf else np.zeros(len(ln_w))


def effective_size(ln_w: Real) -> float:
    """Kish's effective sample size, (Σw)² / Σw². It is 0 if no weight is positive."""
    w = relative(ln_w)
    return float(w.sum() ** 2 / max(np.sum(w**2), 1.0))


def ln_mean(ln_w: Real, n_draws: int) -> tuple[float, float]:
    """ln of the mean weight and its standard error. Draws beyond len(ln_w) had zero weight."""
    size = effective_size(ln_w)
    if size == 0:
        return -np.inf, np.inf
    return float(ln_w.max() + np.log(relative(ln_w).sum() / n_draws)), float(np.sqrt(max(1 / size - 1 / n_draws, 0)))


def ln_ceiling(ln_w: Real, clipped_mass: float = CLIPPED_MASS) -> float:
    """The lowest c for which Σ max(w − c, 0) ≤ `clipped_mass` Σ w."""
    w = np.sort(relative(ln_w))[::-1]
    if not w.any():
        return np.inf
    # Clipping only the m largest weights to c removes no more than clipping all, so every m bounds c from below.
    return float(ln_w.max() + np.log(np.max((np.cumsum(w) - clipped_mass * w.sum()) / np.arange(1, len(w) + 1))))


def acceptance(ln_w: Real, clipped_mass: float = CLIPPED_MASS) -> Real:
    """Each point's probability of surviving rejection sampling, min(w/c, 1), where ln c is `ln_ceiling`."""
    return np.exp(np.minimum(ln_w - ln_ceiling(ln_w, clipped_mass), 0))


def ln_cap(ln_w: Real, count: float) -> float:
    """The c for which Σ min(w/c, 1) = `count`, or the least positive weight if there are too few."""
    ln_w = np.sort(ln_w[ln_w > -np.inf])
    if len(ln_w) <= count:
        return float(ln_w[0])
    above = np.arange(int(np.ceil(count)))
    ln_rest = np.logaddexp.accumulate(ln_w)[::-1][above]
    return float(np.min(ln_rest - np.log(count - above)))


def largest_step(log_weights: Real, values: Real, limit: float, size: float) -> float:
    """The largest s ≤ `limit` at which weighting by exp(s × values) leaves an effective `size`, or half the present."""
    size = min(size, 0.5 * effective_size(log_weights))

    def surplus(log_step: float) -> float:
        return effective_size(log_weights + np.exp(log_step) * values) - size

    if surplus(np.log(limit)) >= 0:
        return limit
    return float(np.exp(brentq(surplus, -60, np.log(limit), xtol=0.01)))


def resample(log_weights: Real, size: int, rng: np.random.Generator) -> Index:
    """The indices of `size` points, by systematic resampling."""
    cumulative = np.cumsum(relative(log_weights))
    return np.searchsorted(cumulative, (np.arange(size) + rng.random()) / size * cumulative[-1])


def pareto_k(ln_w: Real) -> float:
    """The shape k̂ of a generalised Pareto fit to the largest weights. Above 0.7 their mean cannot be trusted.

    The tail's length and the pull towards 1/2 are those of Vehtari et al. (arXiv:1507.02646); the estimator is the
    posterior mean of Zhang and Stephens (Technometrics 51, 316). It is inf for too few weights to tell, and 0 for
    equal ones.
    """
    w = np.sort(relative(ln_w[ln_w > -np.inf]))
    size = int(min(len(w) / 5, 3 * np.sqrt(len(w))))
    if size < 5:
        return np.inf
    excess = w[-size:] - w[-size - 1]
    quartile = excess[int(size / 4 + 0.5) - 1]
    if not quartile > 1e-12:
        return 0.0 if w[-size - 1] > 0.1 else np.inf
    grid = 30 + int(np.sqrt(size))
    theta = 1 / excess[-1] + (1 - np.sqrt(grid / (np.arange(grid) + 0.5))) / (3 * quartile)
    k = np.log1p(-theta[:, None] * excess).mean(axis=1)
    chance = relative(size * (np.log(-theta / k) - k - 1))
    k_hat = np.log1p(-np.sum(theta * chance) / chance.sum() * excess).mean()
    return float((size * k_hat + 5) / (size + 10))
