"""Filters and gates are recognised from the strain, against scipy's own gains. Raw strain is left alone."""

from functools import cache

import numpy as np
import pytest
from bilby.gw.detector import PowerSpectralDensity
from gwosc_files import read_gwosc
from gwosc_signals import START, simulate
from scipy import signal

from bilby_phenomx._core.findings import collecting
from bilby_phenomx.data.conditioning import conditioned
from bilby_phenomx.data.processing import Spectrum, UsableBand, warn_if_not_raw, was_filtered_one_way
from bilby_phenomx.data.strain import Strain


@cache
def noise(detector="H1", rate=2048):
    return simulate({"chirp_mass": 30, "mass_ratio": 1}, 0, [detector], rate=rate)[0][detector]


def warnings(values, lowest=20, detector="H1", rate=2048, masked=(0, 0)):
    frequencies = np.arange(lowest, rate / 2, 0.25)
    psd = np.where((frequencies > masked[0]) & (frequencies < masked[1]), np.inf, 1e-46)
    with collecting() as found:
        warn_if_not_raw(Strain(detector, START, rate, values), frequencies, psd)
    return " ".join(finding.text for finding in found)


@pytest.mark.parametrize(
    ("detector", "rate", "design", "ways"),
    [
        ("H1", 2048, (8, 30, None, None, "highpass", False, "butter"), 2),
        ("V1", 1024, (4, 40, None, None, "highpass", False, "butter"), 2),
        ("H1", 2048, (8, 60, None, None, "highpass", False, "butter"), 1),
        ("L1", 4096, (6, 45, 0.1, 60, "highpass", False, "ellip"), 2),
        ("H1", 2048, (4, 300, None, None, "lowpass", False, "butter"), 1),
        ("V1", 1024, (8, 200, 0.1, None, "lowpass", False, "cheby1"), 2),
        ("L1", 4096, (4, (35, 350), None, None, "bandpass", False, "butter"), 2),
        ("H1", 2048, (4, (57, 63), None, None, "bandstop", False, "butter"), 2),
        ("V1", 1024, (3, (100, 140), None, 50, "bandstop", False, "cheby2"), 2),
    ],
)
def test_the_usable_band_is_where_the_filter_passes(detector, rate, design, ways):
    sections = signal.iirfilter(*design, output="sos", fs=rate)
    values = (signal.sosfilt if ways == 1 else signal.sosfiltfilt)(sections, noise(detector, rate))[2 * rate :]
    band = UsableBand(20, 0.4375 * rate).without(Spectrum(Strain(detector, START, rate, values)).stop_bands())
    frequencies = np.geomspace(20, 0.4375 * rate, 2000)
    gains = np.abs(signal.sosfreqz(sections, frequencies, fs=rate)[1]) ** ways
    used = (frequencies >= band.lowest) & (frequencies <= band.highest) & ~band.in_notch(frequencies)
    assert gains[used].min() > 0.8
    assert gains[used].mean() > 0.97
    assert used[gains > 0.98].mean() > 0.7
    assert f"{detector} has been filtered" in warnings(values, detector=detector, rate=rate)


def test_a_brick_wall_and_a_narrow_notch_in_short_strain():
    spectrum, frequencies = np.fft.rfft(noise()), np.arange(32 * 1024 + 1) / 32
    values = np.fft.irfft(spectrum * (frequencies > 43) * (np.abs(frequencies - 180) > 1.5))
    band = UsableBand(20, 896).without(Spectrum(Strain("H1", START, 2048, values)).stop_bands())
    assert 43 <= band.lowest <= 48
    ((low, high),) = band.notches
    assert 176 < low < 178.5 and 181.5 < high < 184
    assert "filtered below" in warnings(values[8192:16384])
    assert warnings(values, band.lowest, masked=(low, high)) == ""


@pytest.mark.parametrize(
    ("detector", "curve"),
    [
        ("H1", "aLIGO_ZERO_DET_high_P_psd.txt"),
        ("L1", "aLIGO_early_psd.txt"),
        ("V1", "AdV_psd.txt"),
        ("K1", "KAGRA_design_psd.txt"),
        ("ET1", "ET_D_psd.txt"),
        ("CE", "CE_psd.txt"),
    ],
)
@pytest.mark.parametrize("seconds", [4, 32])
def test_raw_noise_with_gwoscs_own_filters_is_left_alone(detector, curve, seconds):
    frequencies, psd = np.arange(32 * 2048 + 1) / 32, PowerSpectralDensity(psd_file=curve)
    white = [1, 1j] @ np.random.default_rng(seconds).normal(size=(2, len(frequencies)))
    passed = np.interp(frequencies, [6, 9, 1650, 2048], [0, 1, 1, 0]) ** 4
    values = 4096 * np.fft.irfft(
        white * passed * np.sqrt(8 * np.interp(frequencies, psd.frequency_array, psd.psd_array))
    )
    strain = Strain(detector, START, 4096, values[: seconds * 4096])
    assert UsableBand(20, 1792).without(Spectrum(strain).stop_bands()) == UsableBand(20, 1792)
    assert warnings(strain.values_t, detector=detector, rate=4096) == ""


@pytest.mark.parametrize("lowest", [20, 37, 100])
def test_our_own_high_pass_is_no_fault_above_its_band_edge(lowest):
    values = conditioned(Strain("H1", START, 2048, noise()), 2048, lowest).values_t[4096 : 14 * 2048]
    assert warnings(values, lowest) == ""
    assert "filtered below" in warnings(values, lowest / 2)


def test_a_filter_that_ran_one_way_is_told_by_its_start():
    sections, window = signal.butter(4, 15, "highpass", fs=2048, output="sos"), signal.windows.tukey(32 * 2048, 0.05)
    assert "ran one way" in warnings(signal.sosfilt(sections, noise()))
    both = signal.sosfiltfilt(sections, noise())
    for values in (noise(), both, both * window, both * np.maximum(window, np.arange(len(window)) > 4096)):
        assert not was_filtered_one_way(Strain("H1", START, 2048, values))


@pytest.mark.parametrize("band", [None, (30, 400)])
def test_a_gate_is_found_after_a_filter_has_filled_its_zeros(band):
    values = noise() * np.sin(np.pi / 2 * np.clip((np.abs(np.arange(32 * 2048) / 2048 - 11) - 0.06) / 0.25, 0, 1)) ** 2
    sections = signal.butter(4, band or 12, "bandpass" if band else "highpass", fs=2048, output="sos")
    values = signal.sosfiltfilt(sections, values)
    ((start, end),) = Spectrum(Strain("H1", START, 2048, values)).gates()
    assert START + 10.7 < start < START + 11 < end < START + 11.3
    assert f"gated between GPS {START + 10}" in warnings(values, 60)


@pytest.mark.long
def test_only_the_filtered_files_of_real_strain_are_flagged(shared_folder):
    flagged = {}
    for path in (shared_folder / "data").rglob("[HLV]-*.hdf5"):
        start, values = read_gwosc(path)
        strain = Strain(path.name[2:4], start, len(values) / int(path.stem.rpartition("-")[2]), values)
        spectrum, asked = Spectrum(strain), UsableBand(20, min(1000, 0.4375 * strain.rate))
        assert not (spectrum.gates() or spectrum.is_rescaled or was_filtered_one_way(strain)), path
        if (band := asked.without(spectrum.stop_bands())) != asked:
            flagged[path.parent.name[:8], strain.detector] = band.lowest
    assert set(flagged) == {("GW170608", "H1"), ("GW170817", "H1"), ("GW170817", "L1")}
    assert 40 <= flagged.pop(("GW170608", "H1")) < 55
    assert all(32 <= lowest < 40 for lowest in flagged.values())
