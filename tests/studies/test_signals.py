"""Signals from LALSuite's models, against LALSuite's own conditioning."""

import pickle

import bilby
import lal
import numpy as np
import pytest

from bilby_phenomx.errors import InputError
from bilby_phenomx.studies import binary_black_hole_signal
from bilby_phenomx.studies.signals.binary import BinaryParameters
from bilby_phenomx.studies.signals.overlap import align
from bilby_phenomx.studies.signals.spectra import SpectrumGrid, peak_time, spectra

# LALSuite cuts a signal to 1/Δf, and samples it at twice the highest frequency, so the grid is fine and long.
SPACING = 1 / 32
FREQUENCIES = np.arange(0, 2048.01, SPACING)
needs_surrogate = pytest.mark.skipif(
    lal.FileResolvePath("NRHybSur3dq8_lal_v1.0.h5") is None, reason="NRHybSur3dq8_lal_v1.0.h5 is not on LAL_DATA_PATH"
)


def binary(total_mass, mass_ratio, theta_jn, phase=1.3):
    shape = {"mass_ratio": mass_ratio, "chi_1": 0.6, "chi_2": -0.3, "theta_jn": theta_jn, "phase": phase}
    return BinaryParameters.aligned(total_mass, shape)


def ours(name, source, frequencies=FREQUENCIES, **arguments):
    return binary_black_hole_signal(
        frequencies, *source.without_tides, waveform_approximant=name, reference_frequency=20, **arguments
    )


def lalsuites(name, source, start):
    return bilby.gw.source.lal_binary_black_hole(
        FREQUENCIES, *source.without_tides, waveform_approximant=name, reference_frequency=20, minimum_frequency=start
    )


@pytest.fixture(scope="module")
def psd(design_psd):
    return design_psd(FREQUENCIES)


def norm(spectrum, psd):
    return np.sqrt(np.sum(np.abs(spectrum) ** 2 / psd))


@pytest.mark.parametrize("name", ["IMRPhenomXAS", "IMRPhenomD", "IMRPhenomXHM"])
def test_frequency_domain_models_equal_lalsuites(name, psd):
    source = binary(55, 1 / 3, 0.6)
    for key, expected in lalsuites(name, source, 20).items():
        assert norm(ours(name, source)[key] - expected, psd) < 1e-6 * norm(expected, psd)


@pytest.mark.parametrize(
    ("name", "source", "start"),
    [
        ("IMRPhenomT", binary(55, 1 / 3, 0.6), 15),
        ("SEOBNRv4", binary(80, 1 / 8, 2.2), 15),
        ("IMRPhenomTHM", binary(55, 1 / 3, 0.6), 8),
        ("IMRPhenomTHM", binary(80, 1 / 8, 1.5), 8),
        ("IMRPhenomTPHM", binary(90, 1 / 2, 1.0)._replace(tilt_1=1.0, phi_jl=0.4), 8),
        pytest.param("NRHybSur3dq8", binary(55, 1 / 3, 0.6), 8, marks=needs_surrogate),
    ],
)
@pytest.mark.long
def test_time_domain_models_match_lalsuites_conditioning(name, source, start, psd):
    """LALSuite's own taper and high-pass filter leave mismatches of about 1e-7."""
    signal, expected = ours(name, source), lalsuites(name, source, start)
    fits = {key: align(signal[key], expected[key], psd) for key in signal}
    for key, fit in fits.items():
        assert fit.mismatch < 2e-6
        assert norm(signal[key], psd) == pytest.approx(norm(expected[key], psd), rel=2e-4)
    assert fits["plus"].phase == pytest.approx(fits["cross"].phase, abs=1e-3)
    if "EOB" not in name:  # those count their phase from their start
        assert fits["plus"].phase == pytest.approx(0, abs=1e-3)


@pytest.mark.long
def test_seobnrv4hm_matches_lalsuites_conditioning_at_some_phase(psd):
    """It counts the phase from its start, which LALSuite chooses. The (2,2) mode gives that, but for a half turn."""
    source = binary(250, 1 / 4, 1.2)
    expected = lalsuites("SEOBNRv4HM", source, 3.5)["plus"]
    face_on = source._replace(theta_jn=0.0)
    turn = align(lalsuites("SEOBNRv4HM", face_on, 3.5)["plus"], ours("SEOBNRv4HM", face_on)["plus"], psd).phase / 2
    signals = [ours("SEOBNRv4HM", source._replace(phase=1.3 + turn + half))["plus"] for half in (0, np.pi)]
    right, wrong = sorted(align(signal, expected, psd).mismatch for signal in signals)
    assert right < 2e-5 < 1e-2 < wrong


@pytest.mark.parametrize(
    ("name", "total_mass", "starts", "limit"),
    # SEOBNRv4HM has no reference frequency. Its phase there is measured, to about 0.02 rad, which moves its modes.
    [("IMRPhenomTHM", 80, (5, 6.3), 1e-10), ("SEOBNRv4HM", 160, (5, 6.3), 2e-4)],
)
@pytest.mark.long
def test_the_starting_frequency_changes_neither_spectrum_nor_peak_time(name, total_mass, starts, limit, psd):
    source = binary(total_mass, 1 / 8, 1.5)
    first, second = (ours(name, source, starting_frequency=start)["plus"] for start in starts)
    fit = align(first, second, psd)
    assert fit.mismatch < limit
    assert norm(first, psd) == pytest.approx(norm(second, psd), rel=2e-3)
    assert abs(fit.delay / SPACING) < 0.1 * source.seconds  # the loudest sample would move by tens of M
    assert abs(fit.phase) < 0.05


@pytest.mark.parametrize(("name", "dominant"), [("IMRPhenomTHM", "IMRPhenomT"), ("SEOBNRv4HM", "SEOBNRv4")])
@pytest.mark.long
def test_the_dominant_mode_alone(name, dominant, psd):
    source = binary(160, 1 / 3, 1.2)
    alone, expected = ours(name, source, mode_array=[["2", "2"]]), ours(dominant, source)
    for key in alone:
        assert norm(alone[key] - expected[key], psd) < 1e-6 * norm(expected[key], psd)


def test_a_short_segment_samples_the_same_spectrum():
    source = binary(55, 1 / 3, 0.6)
    fine, coarse = ours("IMRPhenomT", source)["plus"], ours("IMRPhenomT", source, FREQUENCIES[::32])["plus"]
    np.testing.assert_allclose(coarse, fine[::32], rtol=0, atol=1e-9 * np.abs(fine).max())


@pytest.mark.parametrize("seed", range(5))
def test_a_pulse_between_samples_has_its_analytic_spectrum(seed):
    centre, offset = np.random.default_rng(seed).uniform(-0.01, 0.01, 2)
    times, width = offset + np.arange(-1024, 1024) / 1024, 0.02
    pulse = np.exp(-(((times - centre) / width) ** 2) / 2)
    grid = SpectrumGrid(1.0, 65, 0.0, 64.0)
    expected = width * np.sqrt(2 * np.pi) * np.exp(-2 * (np.pi * width * grid.frequencies_f) ** 2)
    expected = expected * np.exp(-2j * np.pi * grid.frequencies_f * centre)
    plus, cross = spectra(times, pulse * (1 - 2j), 0.1, 0.1, grid)
    np.testing.assert_allclose([plus, cross / 2], [expected, expected], rtol=0, atol=1e-13)
    assert peak_time(times, pulse) == pytest.approx(centre, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("IMRPhenomTMH", {}, r"model IMRPhenomTMH\. Did you mean IMRPhenomTHM\?"),
        ("NumApproximants", {}, "does not know the model"),
        ("IMRPhenomT", {"mode_array": [[2, 2], [3, 3]]}, "only the .2,2. mode"),
        ("IMRPhenomTHM", {"mode_array": [[3, 3]]}, "that include .2, 2."),
        ("IMRPhenomTHM", {"starting_frequncy": 5}, "no waveform argument starting_frequncy"),
        ("IMRPhenomTHM", {"starting_frequency": 19}, "no room for a taper"),
        ("IMRPhenomD", {"starting_frequency": 10}, "time-domain models only"),
        ("NR_hdf5", {}, "give its path"),
        ("NR_hdf5", {"numerical_relativity_file": "none.txt"}, "no numerical-relativity file at none.txt"),
    ],
)
def test_refusals(name, arguments, message):
    with pytest.raises(InputError, match=message):
        ours(name, binary(80, 1 / 2, 1.0), **arguments)


def test_a_released_pickle_finds_the_source_model():
    assert pickle.loads(b"cbilby_phenomx.studies.signals\nbinary_black_hole_signal\n.") is binary_black_hole_signal


def test_lalsuites_own_reason_is_given():
    with pytest.raises(InputError, match=r"cannot make SEOBNRv4 .*[Nn]on-zero transverse spins"):
        ours("SEOBNRv4", binary(80, 1 / 2, 1.0)._replace(tilt_1=1.0))
