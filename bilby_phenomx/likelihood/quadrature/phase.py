"""The integral of L over the orbital phase φ and the distance d, for a signal of one or several harmonics.

    ln L = Re Σ_a Z_a e^(−i m_a φ)/d − Σ_ab N_ab e^(i (m_b − m_a) φ)/2d²

Z_a and N_ab are the components' inner products with their coefficients, summed over the detectors. They already hold
whichever of φ and d is not integrated.
"""

import math
from typing import Any, Protocol

import numpy as np
from scipy.special import logsumexp

from bilby_phenomx._core.types import Columns, Complex, Index, Real
from bilby_phenomx.likelihood.quadrature.distance_phase import DistancePhaseIntegral

_NODES_PER_CYCLE = 8  # of the highest harmonic, on the first grid
_MOST_NODES = 2**16  # over ten times what a peak of SNR 100 needs
_DRAW_FINENESS = 8  # a draw is uniform within a cell, which is then an eighth of the peak's width


class PhaseIntegral(Protocol):
    period: float  # of the signal in φ, in rad
    harmonic: DistancePhaseIntegral  # the integral over d, and over φ too if there is only one harmonic

    def log_integrals(self, overlap_na: Complex, norm_nab: Complex) -> Real:
        """ln of the mean of L over the priors, shape (n,)."""

    def draw(
        self, overlap_na: Complex, norm_nab: Complex, rng: np.random.Generator, workers: int
    ) -> tuple[Columns, Real]:
        """What was integrated out, drawn from its posterior, and ln L there."""


def phase_integral(m_a: Index, distance_prior: Any, over_phase: bool) -> PhaseIntegral:
    """Without a `distance_prior`, the distance is not integrated."""
    if over_phase and len(set(m_a)) > 1:
        return GridPhase(m_a, distance_prior)
    return BesselPhase(m_a, distance_prior, over_phase)


def phase_period(m_a: Index) -> float:
    return 2 * math.pi / math.gcd(*m_a.tolist())


class BesselPhase:
    """The components add up to one harmonic, because they have one m or because φ is given."""

    def __init__(self, m_a: Index, distance_prior: Any, over_phase: bool) -> None:
        self.period, self.harmonic = phase_period(m_a), DistancePhaseIntegral(distance_prior, over_phase, int(m_a[0]))

    def log_integrals(self, overlap_na: Complex, norm_nab: Complex) -> Real:
        return self.harmonic.log_integrals(overlap_na.sum(axis=1)[:, None], norm_nab.real.sum(axis=(1, 2)))[:, 0]

    def draw(
        self, overlap_na: Complex, norm_nab: Complex, rng: np.random.Generator, workers: int
    ) -> tuple[Columns, Real]:
        return self.harmonic.draw(overlap_na.sum(axis=1), norm_nab.real.sum(axis=(1, 2)), rng, workers)


class GridPhase:
    """The trapezoidal rule in φ. With nodes one standard deviation of the peak apart, it errs by 2 exp(−2π²)."""

    def __init__(self, m_a: Index, distance_prior: Any) -> None:
        self._m_a, self.period = m_a, phase_period(m_a)
        self.harmonic = DistancePhaseIntegral(distance_prior, over_phase=False)

    def log_integrals(self, overlap_na: Complex, norm_nab: Complex) -> Real:
        grids = (self._resolved(*row) for row in zip(overlap_na, norm_nab, strict=True))
        return np.array([logsumexp(values) - math.log(len(values)) for values in grids])

    def draw(
        self, overlap_na: Complex, norm_nab: Complex, rng: np.random.Generator, workers: int
    ) -> tuple[Columns, Real]:
        phase_n = np.empty(len(overlap_na))
        for n, row in enumerate(zip(overlap_na, norm_nab, strict=True)):
            values = self._on_grid(*row, _DRAW_FINENESS * len(self._resolved(*row)))
            cell = np.argmax(values + rng.gumbel(size=len(values)))
            phase_n[n] = (cell + rng.random() - 0.5) * self.period / len(values) % self.period
        drawn, log_likelihood_n = self.harmonic.draw(*self._at(overlap_na, norm_nab, phase_n), rng, workers)
        return drawn | {"phase": phase_n}, log_likelihood_n

    def _at(self, overlap_na: Complex, norm_nab: Complex, phase_n: Real) -> tuple[Complex, Real]:
        """⟨h|d⟩ and ⟨h|h⟩ at the given phases. One signal's products, without the axis n, serve for them all."""
        turns_na = np.exp(1j * np.outer(phase_n, self._m_a))
        norm_n = np.einsum("...a,...ab,...b->...", np.conj(turns_na), norm_nab, turns_na).real.copy()
        return (np.conj(turns_na) * overlap_na).sum(axis=1), norm_n

    def _on_grid(self, overlap_a: Complex, norm_ab: Complex, size: int) -> Real:
        overlap, norm = self._at(overlap_a, norm_ab, self.period * np.arange(size) / size)
        return self.harmonic.log_integrals(overlap[:, None], norm)[:, 0]

    def _resolved(self, overlap_a: Complex, norm_ab: Complex) -> Real:
        """ln L on a grid so fine that its second difference at the highest node is at most 1."""
        size = _NODES_PER_CYCLE * int(np.abs(self._m_a).max())
        while True:
            values = self._on_grid(overlap_a, norm_ab, size)
            top = int(np.argmax(values))
            bend = 2 * values[top] - values[top - 1] - values[(top + 1) % size]
            if not bend > 1 or size >= _MOST_NODES:
                return values
            size = min(math.ceil(1.2 * size * math.sqrt(bend)), _MOST_NODES)
