"""The plain functions on arrays: batches, grids, bad input and warnings."""

import logging
import subprocess
import sys

import lalsimulation
import numpy as np
import pytest
from waveform.lal_oracle import Binary, draw_binary, lal_polarizations

from bilby_phenomx._core import findings
from bilby_phenomx.errors import InputError
from bilby_phenomx.waveform import amplitude_and_phase, domain, polarizations, remnant_mass_and_spin

BINARY = Binary(36, 12, 0.5, -0.3, 400, 0.4, 0.7)
HZ = np.array([20.0, 50.0, 150.0, 300.0, 500.0])
RTOL = 1e-8  # for ordinary binaries, rounding in either code reaches 1e-10


def test_amplitude_and_unwrapped_phase():
    hz = np.arange(20, 1200, 1 / 16)
    amplitude, phase = amplitude_and_phase(hz, *BINARY[:5], reference_frequency=20)
    plus = lal_polarizations(hz, Binary(*BINARY[:5]), 20.0)[0]
    np.testing.assert_allclose(amplitude, abs(plus), rtol=RTOL)
    np.testing.assert_allclose(phase, np.unwrap(np.angle(plus)) + 2 * np.pi, rtol=0, atol=1e-8)
    assert phase[0] == pytest.approx(5 * np.pi / 4)


def test_batches_broadcast():
    mass_1, chi_2, distance = np.array([[10.0], [36.0]]), np.array([-0.3, 0.0, 0.8]), np.array([100, 200, 300])
    plus, cross = polarizations(HZ, mass_1, 12, 0.5, chi_2, distance, 0.4, 0.7)
    amplitude, phase = amplitude_and_phase(HZ, mass_1, 12, 0.5, chi_2, distance)
    assert plus.shape == cross.shape == amplitude.shape == phase.shape == (2, 3, 5)
    for i, j in np.ndindex(2, 3):
        binary = Binary(mass_1[i, 0], 12, 0.5, chi_2[j], distance[j], 0.4, 0.7)
        np.testing.assert_allclose([plus[i, j], cross[i, j]], lal_polarizations(HZ, binary), rtol=RTOL)
        face_on = lal_polarizations(HZ, Binary(*binary[:5]))[0]
        np.testing.assert_allclose(amplitude[i, j] * np.exp(1j * phase[i, j]), face_on, rtol=RTOL)


def test_empty_batches_and_grids():
    assert polarizations(HZ, [], 12)[0].shape == amplitude_and_phase(HZ, [], 12)[0].shape == (0, 5)
    assert polarizations([], 36, 12)[0].shape == amplitude_and_phase([], 36, 12)[0].shape == (0,)
    assert remnant_mass_and_spin([], [])[0].shape == (0,)


def test_any_order_with_repeats_zeros_and_frequencies_above_the_cut():
    hz, known = [300, 0, 20, 5000, 500, 20, 0], {0: 3, 2: 0, 4: 4, 5: 0}
    expected = np.zeros((2, len(hz)), complex)
    expected[:, list(known)] = lal_polarizations(HZ, Binary(*BINARY[:5]))[:, list(known.values())]
    np.testing.assert_allclose(polarizations(hz, *BINARY[:5]), expected, rtol=RTOL)
    amplitude, phase = amplitude_and_phase(hz, *BINARY[:5])
    np.testing.assert_allclose(amplitude * np.exp(1j * phase), expected[0], rtol=RTOL)


@pytest.mark.parametrize("size", [1, 3, 511, 512, 513, 1024, 1500])
@pytest.mark.parametrize("above_the_cut", [0, 600])
def test_grids_that_end_anywhere_in_a_block(size, above_the_cut):
    hz = np.concatenate([np.linspace(20, 1200, size), np.linspace(1300, 2000, above_the_cut)])
    np.testing.assert_allclose(polarizations(hz, *BINARY), lal_polarizations(hz, BINARY), rtol=RTOL)


def test_a_grid_that_changes_in_place_is_noticed():
    hz = np.linspace(20, 500, 1000)
    for i in range(1, 1000, 37):  # more grids than are remembered
        hz[i] += 0.1
        np.testing.assert_allclose(polarizations(hz, *BINARY), lal_polarizations(hz, BINARY), rtol=RTOL)
    for view in hz[:500], hz[::2]:
        np.testing.assert_allclose(polarizations(view, *BINARY), lal_polarizations(view, BINARY), rtol=RTOL)


def test_remnant():
    rng = np.random.default_rng(4)
    mass_1, mass_2, chi_1, chi_2 = np.transpose([draw_binary(rng)[:4] for _ in range(300)])
    total = mass_1 + mass_2
    rows = list(zip(mass_1 * mass_2 / total**2, chi_1, chi_2, strict=True))
    mass = total * [lalsimulation.SimIMRPhenomXFinalMass2017(*row) for row in rows]
    spin = [lalsimulation.SimIMRPhenomXFinalSpin2017(*row) for row in rows]
    for arguments in (mass_1, mass_2, chi_1, chi_2), (mass_2, mass_1, chi_2, chi_1):
        np.testing.assert_allclose(remnant_mass_and_spin(*arguments), (mass, spin), rtol=1e-11, atol=1e-12)
    # Numerical relativity, for equal masses without spin
    one = remnant_mass_and_spin(0.5, 0.5)
    assert one == pytest.approx((0.95162, 0.68646), abs=2e-4)
    assert all(isinstance(value, float) for value in one)


@pytest.mark.parametrize("function", [polarizations, amplitude_and_phase])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"mass_1": [36, np.nan]}, "mass_1 is nan"),
        ({"mass_2": [12, 0]}, "mass_2 is 0"),
        ({"mass_1": -36, "mass_2": -12}, "mass_1 is -36"),
        ({"mass_2": 0.035}, "1:1000"),
        ({"chi_2": -1.01}, "chi_2.*-1.01"),
        ({"luminosity_distance": 0}, "luminosity_distance is 0"),
        ({"mass_1": [30, 40], "chi_1": [0, 0.1, 0.2]}, r"mass_1 \(2,\).*chi_1 \(3,\)"),
        ({"frequencies": [20, -1]}, r"frequencies\[1\] is -1"),
        ({"frequencies": [20, np.nan]}, r"frequencies\[1\] is nan"),
        ({"frequencies": [[20, 30]]}, "one-dimensional"),
        ({"reference_frequency": 0}, "reference_frequency is 0"),
        ({"PhenomXInspiralPhaseVersion": 106}, "PhenomXInspiralPhaseVersion 106"),
        ({"PhenomXInspiralPhase": 104}, "no option PhenomXInspiralPhase"),
    ],
)
def test_bad_input_is_named(function, change, message):
    with pytest.raises(InputError, match=message):
        function(**{"frequencies": HZ, "mass_1": 36, "mass_2": 12} | change)


def test_remnant_refuses_a_binary_outside_the_domain():
    with pytest.raises(InputError, match=r"chi_1.*1\.5"):
        remnant_mass_and_spin(36, 12, [0.5, 1.5])


@pytest.mark.parametrize(
    ("quiet", "loud", "version", "words"),
    [
        ((20, 1), (1, 21), 104, "extrapolating"),
        ((2, 1, 0.99, -0.99), (2, 1, 0, -0.995), 104, "extrapolating"),
        ((1.2, 1), ([1.2, 1.111], 1), 114, "pole"),
        ((1, 1), (1, 1.114), 115, "pole"),
    ],
)
def test_warnings_come_once(quiet, loud, version, words, caplog, monkeypatch):
    polarizations(HZ, 36, 12)  # compiling has a notice of its own
    monkeypatch.setattr(domain, "_logged", set())
    monkeypatch.setattr(findings.logger, "handlers", [caplog.handler])
    monkeypatch.setattr(findings.logger, "propagate", False)
    caplog.clear()
    polarizations(HZ, 1.111, 1)
    polarizations(HZ, *quiet, PhenomXInspiralPhaseVersion=version)
    assert not caplog.records
    for function in polarizations, amplitude_and_phase:
        function(HZ, *loud, PhenomXInspiralPhaseVersion=version)
    (record,) = caplog.records
    assert words in record.message
    assert (record.name, record.levelno) == ("bilby.phenomx", logging.WARNING)


@pytest.mark.long
def test_it_runs_without_bilby_or_lalsuite():
    script = (
        "import sys; sys.modules.update(bilby=None, lal=None, lalsimulation=None); "
        "from bilby_phenomx.waveform import polarizations; "
        f"print(polarizations([20], *{tuple(BINARY)})[0][0])"
    )
    output = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True, timeout=600
    ).stdout
    np.testing.assert_allclose(complex(output), lal_polarizations([20.0], BINARY)[0, 0], rtol=RTOL)
