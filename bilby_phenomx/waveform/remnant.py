"""The binary's variables, its remnant, and the frequencies that follow from the remnant (Secs. IV and V)."""

import math

from bilby_phenomx._core.jit import kernel_part
from bilby_phenomx._core.types import Real
from bilby_phenomx.waveform import layout as at


@kernel_part
def fill_variables(c: Real, delta: float, chi_1: float, chi_2: float) -> None:
    """Fill the variables of the fits, and the cut. δ = (m₁ − m₂)/M ≥ 0."""
    eta = 0.25 * (1.0 - delta * delta)
    x_1, x_2 = 0.5 * (1.0 + delta), 0.5 * (1.0 - delta)
    chi_eff = x_1 * chi_1 + x_2 * chi_2
    c[at.ONE] = 1.0
    c[at.ETA] = eta
    c[at.DELTA] = delta
    c[at.CHI_DIFFERENCE] = chi_1 - chi_2
    c[at.CHI_PN_HAT] = (chi_eff - 38 / 113 * eta * (chi_1 + chi_2)) / (1.0 - 76 / 113 * eta)
    c[at.S_TOT_HAT] = (x_1 * x_1 * chi_1 + x_2 * x_2 * chi_2) / (x_1 * x_1 + x_2 * x_2)
    c[at.F_CUT] = 0.33 if chi_eff > 0.99 else 0.3  # as in LALSuite; the paper has 0.3 throughout


@kernel_part
def fill_remnant_frequencies(c: Real) -> None:
    """Fill the ringdown, damping and ISCO frequencies from the fits."""
    final_mass, spin = 1.0 - c[at.RADIATED_ENERGY], c[at.FINAL_SPIN]
    c[at.F_RING] = c[at.QNM_RINGDOWN] / final_mass
    c[at.F_DAMP] = c[at.QNM_DAMPING] / final_mass
    # The model takes the ISCO of a Kerr hole with the remnant's spin but the binary's mass.
    above, below = (1.0 + spin) ** (1 / 3), (1.0 - spin) ** (1 / 3)
    z_1 = 1.0 + above * below * (above + below)
    if z_1 > 3.0:  # only by rounding
        z_1 = 3.0
    z_2 = math.sqrt(3.0 * spin * spin + z_1 * z_1)
    radius = 3.0 + z_2 - math.copysign(math.sqrt((3.0 - z_1) * (3.0 + z_1 + 2.0 * z_2)), spin)
    c[at.F_ISCO] = 1.0 / (math.pi * (radius * math.sqrt(radius) + spin))
