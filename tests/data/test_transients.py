"""Loud transients are found and inpainted, in noise whose spectrum is known."""

import numpy as np
import pytest
from gwosc_signals import START, noise_curve, simulate, sine_gaussian
from scipy.signal.windows import tukey

from bilby_phenomx.data.processing import UsableBand
from bilby_phenomx.data.strain import Strain
from bilby_phenomx.data.transients import Inpainter

RATE, SECONDS = 2048, 16
FREQUENCIES = np.arange(SECONDS * RATE // 2 + 1) / SECONDS
PSD = noise_curve("H1", FREQUENCIES)
WEIGHTS = ((FREQUENCIES >= 20) & (FREQUENCIES <= 800)) * 4 / SECONDS / PSD


@pytest.fixture(scope="module")
def noise():
    return simulate({"chirp_mass": 30, "mass_ratio": 1}, 0, ["H1"], SECONDS, RATE, 8, lines=False)[0]["H1"]


def inpainter(values, psd=PSD):
    return Inpainter(Strain("H1", START, RATE, values), (FREQUENCIES, psd), UsableBand(20, 800))


def snr_of(values):
    return np.sqrt(WEIGHTS @ np.abs(np.fft.rfft(values * tukey(len(values), 2 / SECONDS)) / RATE) ** 2)


def test_noise_has_none_even_if_its_psd_is_too_low(noise):
    assert inpainter(noise).transients == inpainter(noise, PSD / 10).transients == []


@pytest.mark.parametrize(("snr", "frequency", "quality"), [(25, 100, 3), (300, 40, 8), (5000, 200, 2), (60, 60, 30)])
def test_nothing_of_a_glitch_is_left(noise, snr, frequency, quality):
    glitchy = inpainter(noise + sine_gaussian("H1", snr, 7.3, frequency, quality, SECONDS, RATE))
    (found,) = glitchy.transients
    width = quality / (2 * np.pi * frequency)
    assert found.time == pytest.approx(START + 7.3, abs=0.01 + width)
    assert found.snr == pytest.approx(snr, abs=3, rel=0.05)
    assert found.end - found.start < 0.08 + 6 * width
    # The same hole in the noise alone gives the same strain, to an SNR that no search could find.
    assert snr_of(glitchy.inpainted([found]).values_t - inpainter(noise).inpainted([found]).values_t) < 5


def test_nothing_in_a_hole_enters_a_matched_filter(noise):
    glitches = [sine_gaussian("H1", 80, at, 120, 4, SECONDS, RATE) for at in (5.0, 5.4, 11.0)]
    glitchy = inpainter(noise + sum(glitches))
    assert len(glitchy.transients) == 3
    cleaned = np.fft.rfft(glitchy.inpainted(glitchy.transients).values_t * tukey(len(noise), 2 / SECONDS)) / RATE
    for glitch in glitches:  # as a template, it would find an SNR of 80 in the strain, and of about 1 in noise
        assert abs(np.real(WEIGHTS @ (cleaned * np.fft.rfft(glitch).conj() / RATE))) / 80 < 0.1
