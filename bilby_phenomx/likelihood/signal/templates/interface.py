"""The interface between a waveform model and the likelihood.

A model is a sum of components h_a(f; θ), each at a distance of 1 Mpc and at phase 0:

    h₊ = (1/d) Σ_a Y⁺_a(ι) e^(i m_a φ) h_a        h× = (−i/d) Σ_a Y×_a(ι) e^(i m_a φ) h_a

A "binary" is a row of the values of θ, in the order of `Templates.keys`.

If a model's origin of time moves with θ, the components may leave that delay τ(θ) out. The signal is then the above
times e^(−2πi f τ), and the likelihood adds τ to each arrival time. Left in, τ would wind up the ratio of two similar
waveforms, which takes more bins.
"""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval

from bilby_phenomx import source
from bilby_phenomx._core.types import Columns, Complex, Index, Real
from bilby_phenomx._records.provenance import Provenance, provenance_of
from bilby_phenomx.errors import InputError, UnsupportedPriorError
from bilby_phenomx.likelihood.signal.band import build_band

VIEW_KEYS = ("luminosity_distance", "theta_jn", "phase")  # the source's parameters that are not part of θ
_AMPLITUDE_FLOOR = 0.03  # of a reference's peak, so that the ratio of a lighter binary stays bounded past its ringdown


class Component(NamedTuple):
    """Y⁺ and Y× are sin ι to the power `sine_power`, times polynomials in cos ι with these coefficients."""

    m: int
    sine_power: int
    plus: tuple[float, ...]
    cross: tuple[float, ...]


QUADRUPOLE = Component(2, 0, (0.5, 0.0, 0.5), (0.0, 1.0))  # the (2, ±2) modes of a binary with aligned spins


class FusedModel(NamedTuple):
    """What a kernel needs to compute IMRPhenomXAS itself, for rows of (m₁, m₂, χ₁, χ₂)."""

    table: Real  # the fits
    reference_frequency: float  # Hz
    powers: Real  # of the band's frequencies, along the last axis


class Templates(ABC):
    """A model on the band of frequencies that the detectors use. The first component is the dominant one, of m = 2."""

    keys: tuple[str, ...]
    components: tuple[Component, ...] = (QUADRUPOLE,)
    # False if the sum of the components is the model by construction. Otherwise that is tested, and the exact
    # likelihood is taken from `polarizations`, so that reweighting would reveal anything that the components lack.
    assumes_decomposition = True
    rounding = 0.0  # the share of the amplitude by which the components may miss the model, at any SNR
    higher_modes = False  # whether any mode but (2, ±2) is on, in the co-precessing frame
    holds_lock = False  # if `evaluate` holds Python's lock for long, several cores mean processes and not threads
    integrates_angles = False  # if each call solves the precession's equations, few frequencies cost as much as many
    fused: FusedModel | None = None  # if set, a single call of the likelihood runs in one kernel
    delay_range = (0.0, 0.0)  # s; the least and the most that `delays` can give. Only `prepare` may change it

    def __init__(self, generator: Any, interferometers: Any) -> None:
        self.generator = generator
        self.band = build_band(interferometers, *self.frequency_limits())

    @classmethod
    @abstractmethod
    def serves(cls, generator: Any, precessing: bool) -> bool:
        """Whether this class gives the waveforms of a bilby waveform generator, whose spins may be `precessing`."""

    @abstractmethod
    def binaries(self, converted: Columns) -> Real:
        """θ, shape (n, key), from the output of the generator's conversion. Refuses physics that the model lacks."""

    @abstractmethod
    def evaluate(self, binaries_n: Real, positions: Index | None = None) -> Complex:
        """h_a in 1/Hz, shape (n, a, j), at indices into the band or on all of it. NaN for a binary out of range."""

    def delays(self, binaries_n: Real) -> Real:
        """τ in s, shape (n,): the delay that `evaluate`, `polarizations` and `exact_products` leave out."""
        return np.zeros(len(binaries_n))

    def polarizations(self, binary: Real, distance: float, iota: float, phase: float) -> Complex:
        """h₊ and h×, shape (2, f), by a route that is independent of `evaluate`. Needed if `assumes_decomposition`."""
        raise NotImplementedError

    def dominant_polarizations(self, binaries_n: Real, positions: Index) -> Complex:
        """h₊ and h× of the (2,2) mode at indices into the band, shape (n, 2, j), or NaN. Needed if `precessing`."""
        raise NotImplementedError

    def uninterpolated(self, binary: Real, distance: float, iota: float, phase: float) -> Complex:
        """What the components must add up to: `polarizations`, without any interpolation that those use."""
        return self.polarizations(binary, distance, iota, phase)

    @property
    def precessing(self) -> bool:
        """Whether θ includes θ_JN, which then replaces the `iota` given to `polarizations`."""
        return "theta_jn" in self.keys

    def inclinations(self, binaries_n: Real, otherwise: Real | float) -> Real:
        """θ_JN, shape (n,), if it is part of θ, and `otherwise` if not."""
        own = binaries_n[:, self.keys.index("theta_jn")] if self.precessing else otherwise
        return np.full(len(binaries_n), own)

    def dominant_only(self) -> "Templates":
        """The same model, for a caller that needs only the first component. It may still give the others."""
        return self

    def frequency_limits(self) -> tuple[float, float]:
        """The frequencies in Hz outside which the model vanishes, with bilby's defaults."""
        lowest, highest = (self.generator.waveform_arguments.get(f"{end}_frequency") for end in ("minimum", "maximum"))
        return float(source.DEFAULT_MINIMUM_FREQUENCY if lowest is None else lowest), float(highest or math.inf)

    def prepare(self, binaries_n: Real) -> None:  # noqa: B027
        """Called once before the search, with draws from the prior. It may refuse them."""

    def warn_if_unreliable(self, binaries_n: Real) -> None:  # noqa: B027
        """Warn of a posterior's binaries that lie outside the model's calibration."""

    def failure(self, binary: Real) -> InputError:
        """The error for a binary of which `evaluate` gave NaN."""
        return InputError(
            f"The source model gives no finite waveform for {dict(zip(self.keys, binary.tolist(), strict=True))}. "
            "Narrow the prior, or set catch_waveform_errors."
        )

    def provenance(self) -> Provenance | None:
        return provenance_of(self.generator.frequency_domain_source_model, self.generator.waveform_arguments)

    def reference(self, binary: Real) -> Complex:
        """The waveforms that relative binning divides by, shape (a, f). They are never zero."""
        return np.array([never_zero(self.band.frequencies_f, h) for h in np.nan_to_num(self.evaluate(binary[None])[0])])

    def exact_products(self, binaries_n: Real, arrival_nk: Real) -> tuple[Complex, Complex]:
        """`Band.products` for many binaries, with shapes (n, k, a) and (n, k, a, b)."""
        return self.band.stacked_products((self.evaluate(binary[None]) for binary in binaries_n), arrival_nk)

    @property
    def m_a(self) -> Index:
        return np.array([component.m for component in self.components])

    def coefficients(self, antenna_nk: Complex, iota_n: Real, phase_n: Real) -> Complex:
        """c_ka e^(i m_a φ), shape (n, k, a), where c = F₊ Y⁺ − i F× Y× and `antenna_nk` is F₊ − i F×."""
        cosine, sine = np.cos(iota_n)[:, None], np.sin(iota_n)[:, None]
        parts = [
            (antenna_nk.real * polyval(cosine, plus) + 1j * antenna_nk.imag * polyval(cosine, cross))
            * (sine**sine_power * np.exp(1j * m * phase_n)[:, None])
            for m, sine_power, plus, cross in self.components
        ]
        return np.stack(parts, axis=2)

    @property
    def quadrupole_alone(self) -> bool:
        return self.components == (QUADRUPOLE,)

    def require_quadrupole(self, what: str) -> None:
        if not self.quadrupole_alone:
            raise UnsupportedPriorError(
                f"{what} can be integrated out only for a model of the (2, 2) mode alone, and this one has components "
                f"with m = {self.m_a.tolist()}. Sample it, or use MarginalizedRelativeBinningLikelihood."
            )


def never_zero(frequencies_f: Real, wave_f: Complex) -> Complex:
    """A waveform with a smooth floor under its amplitude, and with its phase continued linearly past its cut."""
    reduced = np.abs(wave_f) * frequencies_f ** (7 / 6)
    alive = np.flatnonzero(reduced > 0)
    if len(alive) < 2:
        return (frequencies_f ** (-7 / 6) * 1e-19).astype(complex)  # the size of a stellar binary's strain at 1 Mpc
    phase = np.interp(np.arange(len(reduced)), alive, np.unwrap(np.angle(wave_f[alive])))
    last = alive[-1]
    phase[last:] += (phase[last] - phase[last - 1]) * np.arange(len(phase) - last)
    amplitude = np.hypot(reduced, _AMPLITUDE_FLOOR * reduced.max()) * frequencies_f ** (-7 / 6)
    return amplitude * np.exp(1j * phase)
