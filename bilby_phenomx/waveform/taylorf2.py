"""The post-Newtonian amplitude and phase (Appendix A), as coefficients of powers of v."""

import math

import numpy as np

from bilby_phenomx._core.jit import kernel_part
from bilby_phenomx._core.types import Real
from bilby_phenomx.waveform import layout as at

_PI = math.pi
_PHI_6 = 11583231236531 / 4694215680 - 640 * _PI**2 / 3 - 6848 * np.euler_gamma / 21 - 13696 * math.log(2) / 21
_PHI_6_ETA = 2255 * _PI**2 / 12 - 15737765635 / 3048192
_PHI_9 = 105344279473163 / 18776862720 - 640 * _PI**2 / 3 - 13696 * np.euler_gamma / 21 - 27392 * math.log(2) / 21
_PHI_9_ETA = 2255 * _PI**2 / 6 - 1492917260735 / 134120448
_AMPLITUDE_6_ETA = 545384828789 / 5007163392 - 205 * _PI**2 / 48


@kernel_part
def fill_taylorf2_amplitude(c: Real, chi_1: float, chi_2: float) -> None:
    """Fill 𝒜₀ … 𝒜₆, Eqs. (A2)–(A8). Exchanging the bodies flips δ, so spins enter by sums and differences."""
    eta, delta = c[at.ETA], c[at.DELTA]
    square_1, square_2, product = chi_1 * chi_1, chi_2 * chi_2, chi_1 * chi_2
    sum_1, odd_1 = chi_1 + chi_2, delta * (chi_1 - chi_2)
    sum_2, odd_2 = square_1 + square_2, delta * (square_1 - square_2)
    sum_3, odd_3 = square_1 * chi_1 + square_2 * chi_2, delta * (square_1 * chi_1 - square_2 * chi_2)
    c[at.INSPIRAL_AMPLITUDE] = 1.0
    c[at.INSPIRAL_AMPLITUDE + 1] = 0.0
    c[at.INSPIRAL_AMPLITUDE + 2] = -323 / 224 + 451 / 168 * eta
    c[at.INSPIRAL_AMPLITUDE + 3] = 27 / 16 * odd_1 + (27 / 16 - 11 / 12 * eta) * sum_1
    c[at.INSPIRAL_AMPLITUDE + 4] = (
        (-27312085 / 8128512 + eta * (-1975055 / 338688 + 105271 / 24192 * eta))
        + (81 / 32 * eta - 81 / 64) * sum_2
        - 81 / 64 * odd_2
        - 47 / 16 * eta * product
    )
    c[at.INSPIRAL_AMPLITUDE + 5] = (
        _PI * (85 / 16 * eta - 85 / 64)
        + (287213 / 32256 - eta * (15569 / 1344 + 2227 / 2016 * eta)) * sum_1
        + (287213 / 32256 - 2083 / 8064 * eta) * odd_1
        + (3 / 16 - 9 / 16 * eta) * sum_3
        + 3 / 16 * (1.0 - eta) * odd_3
    )
    c[at.INSPIRAL_AMPLITUDE + 6] = (
        -177520268561 / 8583708672
        + eta * (_AMPLITUDE_6_ETA + eta * (-3248849057 / 178827264 + 34473079 / 6386688 * eta))
        + _PI * ((5 / 3 * eta - 17 / 12) * sum_1 - 17 / 12 * odd_1)
        + (-49039 / 14336 + eta * (158633 / 64512 + 163199 / 16128 * eta)) * sum_2
        - (49039 / 14336 + 141359 / 32256 * eta) * odd_2
        - eta * (319321 / 32256 + 133249 / 8064 * eta) * product
    )


@kernel_part
def fill_taylorf2_phase(c: Real, chi_1: float, chi_2: float, extended: bool) -> None:
    """Fill the inspiral phase with −(3/128) Σ φᵢ v^(i−5), Eqs. (A12)–(A20), and (A24), (A25) if extended."""
    eta = c[at.ETA]
    s, chi_a = 0.5 * (chi_1 + chi_2), 0.5 * (chi_1 - chi_2)
    da, ss, aa = c[at.DELTA] * chi_a, s * s, chi_a * chi_a  # χ_s is s, and δχ_a is da
    phi_2 = 3715 / 756 + 55 / 9 * eta
    phi_3 = 113 / 3 * da + (113 / 3 - 76 / 3 * eta) * s - 16 * _PI
    phi_4 = (
        (15293365 / 508032 + eta * (27145 / 504 + 3085 / 72 * eta))
        - 405 / 4 * da * s
        + (200 * eta - 405 / 8) * aa
        + (5 / 2 * eta - 405 / 8) * ss
    )
    phi_5 = (  # times 1 + log(πf)
        _PI * (38645 / 756 - 65 / 9 * eta)
        - (732985 / 2268 + 140 / 9 * eta) * da
        + (-732985 / 2268 + eta * (24260 / 81 + 340 / 9 * eta)) * s
    )
    phi_6 = (
        (_PHI_6 + eta * (_PHI_6_ETA + eta * (76055 / 1728 - 127825 / 1296 * eta)))
        + _PI * (2270 / 3 * da + (2270 / 3 - 520 * eta) * s)
        + (75515 / 144 - 8225 / 18 * eta) * da * s
        + (75515 / 288 - eta * (263245 / 252 + 480 * eta)) * aa
        + (75515 / 288 + eta * (-232415 / 504 + 1255 / 9 * eta)) * ss
    )
    phi_7 = (
        _PI * (77096675 / 254016 + eta * (378515 / 1512 - 74045 / 756 * eta))
        + (-25150083775 / 3048192 + eta * (26804935 / 6048 - 1985 / 48 * eta)) * da
        + (-25150083775 / 3048192 + eta * (10566655595 / 762048 + eta * (-1042165 / 3024 + 5345 / 36 * eta))) * s
        + _PI * (-1140 * da * s + (2240 * eta - 570) * aa + (40 * eta - 570) * ss)
        + (14585 / 24 - 2380 * eta) * da * aa
        + (14585 / 8 + eta * (-7270 + 80 * eta)) * s * aa
        + (14585 / 8 - 215 / 2 * eta) * da * ss
        + (14585 / 24 + eta * (-475 / 6 + 100 / 3 * eta)) * s * ss
    )
    phi_8 = _PI * (  # times 1 − log(πf)
        (233915 / 168 - 99185 / 252 * eta) * da + (233915 / 168 + eta * (-3970375 / 2268 + 19655 / 189 * eta)) * s
    )
    phi_9 = phi_9_log = 0.0
    if extended:
        phi_7 -= _PI * (-325 * da * s + (640 * eta - 325 / 2) * aa + (10 * eta - 325 / 2) * ss)
        phi_9 = _PI * (_PHI_9 + eta * (_PHI_9_ETA + eta * (45293335 / 127008 + 10323755 / 199584 * eta)))
        phi_9_log = -13696 / 63 * _PI
    powers = (1.0, 0.0, phi_2, phi_3, phi_4, phi_5, phi_6, phi_7, phi_8, phi_9, 0.0, 0.0, 0.0)
    logs = (phi_5, -6848 / 63, 0.0, -phi_8, phi_9_log)
    for i in range(13):
        c[at.INSPIRAL_PHASE - 5 + i] = -3 / 128 * powers[i]
    for i in range(5):
        c[at.INSPIRAL_PHASE_LOGS + i] = -3 / 128 * logs[i]
