"""IMRPhenomXAS with tides, for whole binaries. A binary is a row (m₁, m₂, χ₁, χ₂, Λ₁, Λ₂), with masses in M☉."""

import math
from typing import NamedTuple

import numpy as np

from bilby_phenomx._core.jit import inline_kernel, kernel
from bilby_phenomx._core.types import Complex, Real
from bilby_phenomx.errors import InputError
from bilby_phenomx.waveform import layout as at
from bilby_phenomx.waveform.coefficients import fill_coefficients
from bilby_phenomx.waveform.domain import DomainError, domain_error, warn_recurring
from bilby_phenomx.waveform.elementary import sincos
from bilby_phenomx.waveform.mode import fill_amplitude_and_phase, first_above
from bilby_phenomx.waveform.projection import BLOCK
from bilby_phenomx.waveform.tidal_coefficients import fill_tidal_coefficients
from bilby_phenomx.waveform.tides import END_HZ, N_TIDAL, POLE_SECONDS, SLOPE, add_tides

# Half of the reach of bilby_pipe's usual time prior. Away from a pole, the fit and the post-Newtonian series differ
# by about 0.001 s for realistic stars, and by 0.01 s at Λ = 5000.
POLE_LIMIT_SECONDS = 0.05
_POLE_WARNING = (
    "IMRPhenomXAS_NRTidalv3 is near a pole of its fit for a binary. Here, as in LALSuite, that moves the signal by "
    f"more than {POLE_LIMIT_SECONDS} s, and possibly by many seconds. Use IMRPhenomXAS_NRTidalv2, or keep such large "
    "tidal deformabilities, spins or mass ratios out of the prior."
)


class TidalModel(NamedTuple):
    """All that decides a tidal waveform, apart from the binary. Any set of frequencies gets the same waveform."""

    model: Real  # of `model_table`
    table: Real  # of `tidal_table`
    reference_hz: float
    end_hz: float  # time is zero where the signal passes the lower of this and its merger frequency

    def modes(self, binaries_n: Real, powers: Real, delay_range: tuple[float, float] = (0.0, 0.0)) -> Complex:
        """Return h₀ in 1/Hz, shape (n, n_freq), as `fill_mode` defines it; NaN for a binary outside the domain.

        Each signal is made earlier by its entry of `delays(binaries_n, delay_range)`.
        """
        if len(powers) != 5:
            raise ValueError(f"powers has the shape {powers.shape}. Pass columns of `tidal_powers`.")
        modes_nf = np.empty((len(binaries_n), powers.shape[1]), complex)
        _fill_modes(*self, *delay_range, np.ascontiguousarray(binaries_n), powers, modes_nf)
        return modes_nf

    def delays(self, binaries_n: Real, delay_range: tuple[float, float]) -> Real:
        """Return how much later the model's origin of time makes each signal than IMRPhenomXAS's would, shape (n,).

        The values are in s, and clipped to `delay_range`. A binary outside the domain gets the value nearest to zero.
        """
        delays_n = np.empty(len(binaries_n))
        _fill_delays(*self, *delay_range, np.ascontiguousarray(binaries_n), delays_n)
        return delays_n

    def coefficients(self, binary: Real) -> Real:
        """Return the tidal coefficients of one finite binary. Raise outside the domain, and warn near a pole."""
        c, t = np.empty(at.N_COEFFICIENTS), np.empty(N_TIDAL)
        if not solve_binary(*self, binary, c, t):
            raise tidal_domain_error(binary)
        if t[POLE_SECONDS] > POLE_LIMIT_SECONDS:
            warn_recurring(_POLE_WARNING)
        return t

    def warn_of_poles(self, binaries_n: Real) -> None:
        """Warn if a pole of NRTidalv3 moves the signal of any of the binaries."""
        c, t = np.empty(at.N_COEFFICIENTS), np.empty(N_TIDAL)
        rows = np.ascontiguousarray(binaries_n)
        if any(solve_binary(*self, binary, c, t) and t[POLE_SECONDS] > POLE_LIMIT_SECONDS for binary in rows):
            warn_recurring(_POLE_WARNING)


def tidal_domain_error(binary: Real) -> InputError:
    """Explain why a finite binary has no waveform. As in LALSuite, a negative Λ is no error that bilby may catch."""
    mass_1, mass_2, chi_1, chi_2, lambda_1, lambda_2 = binary.tolist()
    for name, value in ("lambda_1", lambda_1), ("lambda_2", lambda_2):
        if value < 0:
            return InputError(
                f"{name} is {value}, but a tidal deformability cannot be negative. With priors on lambda_tilde and "
                f"delta_lambda_tilde, add {name} = Constraint(minimum=0, maximum=5000), for both bodies."
            )
    if max(lambda_1, lambda_2) > 1e50:
        return DomainError(f"The tides overflow for lambda_1 = {lambda_1} and lambda_2 = {lambda_2}. Lower them.")
    return domain_error(mass_1, mass_2, chi_1, chi_2)


@kernel
def solve_binary(model: Real, table: Real, reference_hz: float, end_hz: float, binary: Real, c: Real, t: Real) -> bool:
    """Fill the black holes' coefficients `c` and the tidal ones `t`. Return False outside the domain."""
    if not fill_coefficients(model, binary[0], binary[1], binary[2], binary[3], reference_hz, c):
        return False
    return fill_tidal_coefficients(table, c, binary, reference_hz, end_hz, t)


@kernel
def fill_tidal_mode(c: Real, t: Real, powers: Real, real: Real, imag: Real) -> None:
    """`fill_mode` with tides."""
    size = powers.shape[1]
    stop = np.int64(first_above(powers, t[END_HZ], np.uint64(0), np.uint64(size)))
    for start in range(0, stop, BLOCK):
        amplitude, phase = real[start:], imag[start:]
        end = start + BLOCK if start + BLOCK < stop else stop
        count = fill_amplitude_and_phase(c, powers, start, end, amplitude, phase)
        add_tides(c, t, powers, start, count, amplitude, phase)
        for i in range(np.uint64(count)):
            sine, cosine = sincos(phase[i])
            phase[i] = amplitude[i] * sine
            amplitude[i] *= cosine
    for i in range(np.uint64(stop), np.uint64(size)):
        real[i] = imag[i] = 0.0


@inline_kernel
def _delay(c: Real, t: Real, least: float, most: float) -> float:
    return min(max(-t[SLOPE] * c[at.MASS_SECONDS] / (2 * math.pi), least), most)


@kernel
def _fill_delays(
    model: Real,
    table: Real,
    reference_hz: float,
    end_hz: float,
    least: float,
    most: float,
    binaries_n: Real,
    delays_n: Real,
) -> None:
    c, t = np.empty(at.N_COEFFICIENTS), np.empty(N_TIDAL)
    for n in range(len(binaries_n)):
        valid = solve_binary(model, table, reference_hz, end_hz, binaries_n[n], c, t)
        delays_n[n] = _delay(c, t, least, most) if valid else min(max(0.0, least), most)


@kernel
def _fill_modes(
    model: Real,
    table: Real,
    reference_hz: float,
    end_hz: float,
    least: float,
    most: float,
    binaries_n: Real,
    powers: Real,
    modes_nf: Complex,
) -> None:
    size = powers.shape[1]
    c, t, real, imag = np.empty(at.N_COEFFICIENTS), np.empty(N_TIDAL), np.empty(size), np.empty(size)
    for n in range(len(binaries_n)):
        valid = solve_binary(model, table, reference_hz, end_hz, binaries_n[n], c, t)
        if valid:
            t[SLOPE] += 2 * math.pi * _delay(c, t, least, most) / c[at.MASS_SECONDS]
            fill_tidal_mode(c, t, powers, real, imag)
        for i in range(np.uint64(size)):
            modes_nf[n, i] = complex(real[i], imag[i]) if valid else complex(math.nan, math.nan)
