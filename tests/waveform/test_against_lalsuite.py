"""The model against LALSuite's release, with nothing maximised."""

import itertools

import numpy as np
import pytest
from waveform.lal_oracle import Binary, draw_binary, lal_polarizations

from bilby_phenomx.waveform import polarizations


def errors(binary, reference=20.0, top=0.3, **variant):
    """Return the largest pointwise relative error, and the flat-spectrum mismatch ½‖ĥ₁ − ĥ₂‖², from 10 Hz."""
    hz = np.geomspace(10, (1 - 1e-9) * top / binary.seconds, 401)
    ours = np.array(polarizations(hz, *binary, reference_frequency=reference, **variant))
    theirs = lal_polarizations(hz, binary, reference, **variant)
    weighted = np.array([ours, theirs]) * np.sqrt(hz)  # the spacing grows with the frequency
    unit = weighted / np.linalg.norm(weighted, axis=-1, keepdims=True)
    return np.max(abs(ours / theirs - 1)), 0.5 * np.max(np.sum(abs(unit[0] - unit[1]) ** 2, axis=-1))


def largest(name, pairs):
    """The largest of each of the two errors. `pytest -s` shows them."""
    pointwise, mismatch = np.max(pairs, axis=0)
    print(f"{name}, {len(pairs)} binaries: largest error {pointwise:.1e}, largest mismatch {mismatch:.1e}")
    return pointwise, mismatch


@pytest.mark.long
def test_default_variant_over_the_whole_domain():
    rng = np.random.default_rng(1)
    pairs = [errors(draw_binary(rng), 10 * 100 ** rng.random()) for _ in range(4000)]
    pointwise, mismatch = largest("The default variant", pairs)
    assert pointwise <= 1e-6
    assert mismatch <= 1e-12


@pytest.mark.long
@pytest.mark.parametrize(("inspiral", "amplitude"), list(itertools.product((104, 105), (104, 105, 1043)))[1:])
def test_variants_that_the_release_has_right(inspiral, amplitude):
    rng = np.random.default_rng([inspiral, amplitude])
    variant = {"PhenomXInspiralPhaseVersion": inspiral, "PhenomXIntermediateAmpVersion": amplitude}
    pointwise, mismatch = largest(variant, [errors(draw_binary(rng), **variant) for _ in range(2000)])
    assert pointwise <= 1e-6
    assert mismatch <= 1e-12


def test_nearly_extremal_spin():
    """The fits of the quasi-normal modes lose five digits here, in any implementation."""
    rng = np.random.default_rng(2)
    binaries = [draw_binary(rng)._replace(chi_1=rng.uniform(0.99, 1)) for _ in range(500)]
    assert largest("Nearly extremal spins", [errors(binary) for binary in binaries])[0] <= 1e-4


@pytest.mark.parametrize("q", [1, 1 + 1e-8, 18, 1000])
def test_corners_of_the_domain(q):
    for chi_1, chi_2 in itertools.product((-1, -0.99, 0, 0.99, 1), repeat=2):
        binary = Binary(60 * q / (1 + q), 60 / (1 + q), chi_1, chi_2, 400, 0.4, 0.7)
        assert errors(binary)[0] <= (1e-4 if max(chi_1, chi_2) > 0.99 else 1e-6), binary


@pytest.mark.parametrize(("chi", "cut"), [(0.98, 0.3), (0.995, 0.33)])
def test_the_cut_rises_for_the_highest_spins(chi, cut):
    binary = Binary(36, 29, chi, chi)
    assert errors(binary, top=cut)[0] <= 1e-4
    hz = np.array([0.1, cut * (1 - 1e-9), cut * (1 + 1e-9), 1.0]) / binary.seconds
    for plus in polarizations(hz, *binary)[0], lal_polarizations(hz, binary)[0]:
        assert (plus != 0).tolist() == [True, True, False, False]
