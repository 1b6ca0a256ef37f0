"""The PSD from 32 s, and the filters, against noise whose spectrum is known."""

import numpy as np
import pytest
from gwosc_signals import START, noise_curve, simulate
from scipy.signal.windows import tukey

from bilby_phenomx.data.conditioning import conditioned
from bilby_phenomx.data.noise import estimate_psd
from bilby_phenomx.data.strain import Strain

RATE = 2048


def noise(seed, lines):
    values = simulate({"chirp_mass": 30, "mass_ratio": 1}, 0, ["H1"], rate=RATE, seed=seed, lines=lines)[0]["H1"]
    return Strain("H1", START, RATE, values)


def estimate(strain):
    strain = conditioned(strain, RATE, 20)
    pieces = [strain.crop(START + 1, START + 10), strain.crop(START + 18, START + 31)]
    return *estimate_psd(pieces, 20, 800, 8, 1.0), strain.crop(START + 10, START + 18).values_t


@pytest.mark.long
def test_the_reciprocal_is_unbiased_and_scatters_little():
    ratios = []
    for seed in range(16):
        frequencies, psd, _ = estimate(noise(seed, lines=False))
        ratios.append(noise_curve("H1", frequencies) / psd)
    ratios = np.array(ratios)
    # The mean over a band B has an error of 1/√(16 × 18 s × B); these are three times that.
    for low, high, tolerance in ((20, 40, 0.04), (40, 150, 0.017), (150, 800, 0.007)):
        band = (frequencies >= low) & (frequencies < high)
        assert ratios[:, band].mean() == pytest.approx(1, abs=tolerance)
    assert ratios[:, frequencies > 40].std() < 0.08  # Welch's at this resolution is about 0.6


@pytest.mark.parametrize("seed", range(3))
def test_lines_are_followed_and_a_glitch_is_not(seed):
    strain = noise(seed, lines=True)
    times = np.arange(32 * RATE) / RATE - 25
    strain.values_t[:] += 3e-20 * np.exp(-((times / 0.01) ** 2)) * np.sin(2 * np.pi * 90 * times)
    frequencies, psd, segment = estimate(strain)
    window = tukey(len(segment), 0.25)
    power = np.abs(np.fft.rfft(segment * window)[np.rint(8 * frequencies).astype(int)] / RATE) ** 2 / 4 / psd
    power /= np.mean(window**2)
    assert power.mean() == pytest.approx(1, abs=0.06)
    assert power[(frequencies > 65) & (frequencies < 130)].mean() == pytest.approx(1, abs=0.2)
    assert power.max() < 16


def test_conditioning_keeps_the_band_and_removes_the_rest():
    def waves(rate, *frequencies):
        return sum(np.sin(2 * np.pi * frequency * np.arange(8 * rate) / rate + 1) for frequency in frequencies)

    clean = conditioned(Strain("H1", START, 16384, waves(16384, 9, 20, 333.3, 1700, 3000, 7000)), 4096, 20)
    assert (clean.start, clean.rate) == (START, 4096)
    np.testing.assert_allclose(clean.values_t[4096:-4096], waves(4096, 20, 333.3, 1700)[4096:-4096], atol=1e-4)
