"""A surrogate's inputs must follow a wave's shape, and nothing that the likelihood integrates out."""

import numpy as np
import pytest

from bilby_phenomx.likelihood.wave_features import positions, wave_features

KNOTS = np.arange(0, 2000, 20)
FREQUENCIES = 20 + positions(KNOTS, np.exp(-KNOTS / 300)) / 4


def waves(rng):
    """h₊ and h× of 50 binaries that are modulated as by precession."""
    start, twist = rng.uniform(0.5, 1, (2, 50, 2, 1)) * np.exp(2j * np.pi * rng.random((2, 50, 2, 1)))
    return start + 0.3 * twist * np.exp(1j * np.log(FREQUENCIES))


@pytest.mark.parametrize("seed", range(3))
def test_time_phase_polarization_and_distance_change_the_size_alone(seed):
    rng = np.random.default_rng(seed)
    before, (time, phase, psi, factor) = waves(rng), rng.uniform([-0.1, 0, 0, 0.1], [0.1, 6, 3, 10])
    turn = np.array([[np.cos(2 * psi), np.sin(2 * psi)], [-np.sin(2 * psi), np.cos(2 * psi)]])
    after = factor * turn @ before * np.exp(2j * phase - 2j * np.pi * time * FREQUENCIES)
    change = wave_features(after, FREQUENCIES) - wave_features(before, FREQUENCIES)
    np.testing.assert_allclose(change[:, :-1], 0, atol=1e-9)
    np.testing.assert_allclose(change[:, -1], np.log(factor))


def test_a_change_of_chirp_is_seen_and_a_missing_wave_is_finite():
    before = waves(np.random.default_rng(0))
    after = before * np.exp(1j * (FREQUENCIES / 30) ** (-5 / 3))
    assert np.abs(wave_features(after, FREQUENCIES) - wave_features(before, FREQUENCIES)).max(axis=1).min() > 0.1
    assert np.isfinite(wave_features(before * np.nan, FREQUENCIES)).all()
