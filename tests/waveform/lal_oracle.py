"""LALSuite's IMRPhenomXAS as a black box, and seeded binaries to compare on."""

from typing import NamedTuple

import lal
import lalsimulation
import numpy as np


class Binary(NamedTuple):
    """In the order of the arguments of `polarizations`."""

    mass_1: float
    mass_2: float
    chi_1: float = 0.0
    chi_2: float = 0.0
    distance: float = 1.0
    inclination: float = 0.0
    phase: float = 0.0

    @property
    def seconds(self):
        return (self.mass_1 + self.mass_2) * lal.MTSUN_SI


def draw_binary(rng, largest_ratio=1000.0):
    """Log-uniform in mass ratio, and in total mass from 3 to 500; spins up to 0.99."""
    q, total = largest_ratio ** rng.random(), 3 * (500 / 3) ** rng.random()
    spins, angles = rng.uniform(-0.99, 0.99, 2), rng.uniform(0, (np.pi, 2 * np.pi))
    return Binary(total * q / (1 + q), total / (1 + q), *spins, rng.uniform(10, 5000), *angles)


def lal_polarizations(frequencies, binary, reference_frequency=50.0, approximant="IMRPhenomXAS", **variant):
    """Return plus and cross, shape (2, n_freq), at ascending frequencies."""
    options = lal.CreateDict()
    for key, value in variant.items():
        getattr(lalsimulation, f"SimInspiralWaveformParamsInsert{key}")(options, value)
    sequence = lal.CreateREAL8Vector(len(frequencies))
    sequence.data = frequencies
    series = lalsimulation.SimInspiralChooseFDWaveformSequence(
        binary.phase,
        *(binary.mass_1 * lal.MSUN_SI, binary.mass_2 * lal.MSUN_SI),
        *(0, 0, binary.chi_1, 0, 0, binary.chi_2),
        *(reference_frequency, binary.distance * 1e6 * lal.PC_SI, binary.inclination),
        *(options, getattr(lalsimulation, approximant), sequence),
    )
    return np.array([each.data.data for each in series])
