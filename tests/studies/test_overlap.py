"""The mismatch, against known answers. test_mismatches.py compares it with PyCBC's."""

import numpy as np
import pytest

from bilby_phenomx.errors import InputError
from bilby_phenomx.studies import mismatch
from bilby_phenomx.studies.signals.overlap import align
from bilby_phenomx.waveform import polarizations

FREQUENCIES = np.arange(0, 1024.01, 1 / 8)


@pytest.mark.parametrize("seed", range(10))
def test_any_shift_in_time_and_phase_is_found(seed, design_psd):
    rng = np.random.default_rng(seed)
    signal = polarizations(FREQUENCIES, *rng.uniform(10, 80, 2), *rng.uniform(-0.8, 0.8, 2))[0]
    delay, phase = rng.uniform(-3.9, 3.9), rng.uniform(-3, 3)
    moved = 3 * signal * np.exp(1j * phase - 2j * np.pi * FREQUENCIES * delay)
    fit = align(moved, signal, design_psd(FREQUENCIES))
    assert fit.mismatch < 1e-12
    assert (8 * fit.delay, fit.phase) == pytest.approx((delay, phase), abs=1e-5)


def test_a_known_mismatch():
    """Flat spectra, one on a quarter of the other's band, overlap by √(1/4)."""
    whole = np.ones(400)
    assert mismatch(whole, np.arange(400) < 100, whole) == pytest.approx(0.5, abs=1e-12)
    assert mismatch(np.arange(400) >= 100, np.arange(400) < 100, whole) == 1


@pytest.mark.parametrize("psd", [np.ones(3), np.zeros(4), np.full(4, np.inf), np.full(4, np.nan)])
def test_refusals(psd):
    with pytest.raises(InputError):
        mismatch(np.ones(4), np.ones(4), psd)
