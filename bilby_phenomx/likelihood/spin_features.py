"""Combinations of a precessing binary's parameters in which ln L is simple. A sampler may fit a surrogate to them."""

from collections.abc import Sequence

import numpy as np
from lal import MTSUN_SI

from bilby_phenomx._core.types import Columns, Real

_NODES = 4  # of the integral over the rate of precession


def precession_features(binary: Columns, reference_frequency: float, frequencies: Sequence[float]) -> Real:
    """Shape (n, feature), from the arguments of bilby's source models.

    They are the leading coefficients of the inspiral's phase, the spins' parts, and the direction of the orbital
    angular momentum L, as seen from the Earth, when the signal passes each of `frequencies` (Hz).
    """
    total = binary["mass_1"] + binary["mass_2"]
    first, second = binary["mass_1"] / total, binary["mass_2"] / total
    eta = first * second
    along_1, along_2 = (binary[f"a_{body}"] * np.cos(binary[f"tilt_{body}"]) for body in "12")
    across_1, across_2 = (binary[f"a_{body}"] * np.sin(binary[f"tilt_{body}"]) for body in "12")
    chi_eff, twist = first * along_1 + second * along_2, np.exp(1j * binary["phi_12"])
    spin_orbit = chi_eff - 38 / 113 * eta * (along_1 + along_2)
    inspiral = (
        total ** (-5 / 3) / eta,
        (3715 / 756 + 55 / 9 * eta) / (eta * total),
        (113 / 3 * spin_orbit - 16 * np.pi) / (eta * total ** (2 / 3)),
    )
    features = [*inspiral, np.log(total), first, chi_eff, along_1 - along_2, across_1, across_2]
    features += [across_1 * across_2 * twist.real, across_1 * across_2 * twist.imag]
    features += [binary[key] for key in ("lambda_1", "lambda_2") if key in binary]

    # Simple precession (Apostolatos et al. 1994): L turns about J at the rate (2 + 3q/2) J/r³. Units are G = c = M = 1.
    spin_along, spin_across = (
        first**2 * along_1 + second**2 * along_2,
        np.abs(first**2 * across_1 + second**2 * across_2 * twist),
    )
    cosine, sine = np.cos(binary["theta_jn"]), np.sin(binary["theta_jn"])
    features += [cosine, sine, spin_across]
    # LALSuite's precession angles change quickly as an in-plane spin, or the difference of the masses, goes to zero.
    features += [np.log(spin_across + 0.003), np.log(across_1 + 0.01), np.log(np.abs(first - second) + 0.01)]
    azimuth, before = binary["phi_jl"], np.cbrt(np.pi * MTSUN_SI * total * reference_frequency)
    for frequency in frequencies:
        speed = np.cbrt(np.pi * MTSUN_SI * total * frequency)
        for v in before + np.multiply.outer((np.arange(_NODES) + 0.5) / _NODES, speed - before):
            rate = (2 + 1.5 * second / first) * np.hypot(eta / v + spin_along, spin_across) * 5 / (32 * eta * v**3)
            azimuth = azimuth + rate * (speed - before) / _NODES
        opening, before = spin_across / np.hypot(eta / speed + spin_along, spin_across), speed
        x, y = opening * np.cos(azimuth), opening * np.sin(azimuth)
        features += [x, y, x * cosine, y * cosine, x * sine, y * sine]
    return np.column_stack(features)
