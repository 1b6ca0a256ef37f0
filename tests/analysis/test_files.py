"""Files as people have them give the clean files' problem, and a notice exactly where bilby_pipe would not."""

import itertools
import logging
import os
from pathlib import Path

import h5py
import numpy as np
import pytest
from bilby_pipe.data_generation import DataGenerationInput, create_generation_parser
from bilby_pipe.main import parse_args
from gwosc_files import read_gwosc, write_gwosc
from scipy.signal import butter, resample, sosfiltfilt

from bilby_phenomx._core.findings import Grade, collecting
from bilby_phenomx.analysis import run_ini
from bilby_phenomx.analysis.check import check_ini
from bilby_phenomx.analysis.ini.paths import find_files
from bilby_phenomx.analysis.ini.settings import read_settings
from bilby_phenomx.analysis.ini.stock_differences import list_repairs
from bilby_phenomx.analysis.problem.build import build_problem
from bilby_phenomx.errors import InputError

START = 1126259446


def built(ini, *words):
    settings = read_settings(ini, words)
    return build_problem(settings, find_files(settings), 1)


def repairs(ini, *words):
    settings = read_settings(ini, words)
    return " ".join(list_repairs(settings, find_files(settings)))


def assert_same(problem, expected, rtol=0.0):
    assert dict(problem.priors) == dict(expected.priors)
    for ifo, other in zip(problem.interferometers, expected.interferometers, strict=True):
        assert ifo.start_time == other.start_time
        np.testing.assert_array_equal(ifo.frequency_domain_strain, other.frequency_domain_strain)
        np.testing.assert_allclose(ifo.power_spectral_density_array, other.power_spectral_density_array, rtol=rtol)


@pytest.fixture
def messages(caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("bilby"), "propagate", True)
    return lambda: " ".join(record.getMessage() for record in caplog.records if record.name == "bilby.phenomx")


@pytest.fixture(scope="module")
def ini(reference_ini):
    return reference_ini("GW150914")


@pytest.fixture(scope="module")
def clean(ini):
    return built(ini)


@pytest.fixture(scope="module")
def folder(shared_folder):
    return shared_folder / "data" / "GW150914"


@pytest.fixture(scope="module")
def strain(folder):
    return {name: read_gwosc(folder / f"{name[0]}-{name}_LOSC_4_V2-{START}-32.hdf5")[1] for name in ("H1", "L1")}


def data_dict(strain, suffix="hdf5", cuts=(0, 32), rate=4096):
    for name, values in strain.items():
        for first, last in itertools.pairwise(cuts):
            write_gwosc("data", name, START + first, rate, values[first * rate : last * rate], suffix)
    return "--data-dict", f"{{H1: data/H-*.{suffix}, L1: data/L-*.{suffix}}}"


def test_clean_files_need_no_word(ini, messages):
    built(ini)
    assert messages() == ""


@pytest.mark.parametrize(
    ("suffix", "notice"), [("hdf5", ""), ("gwf", "data-format = gwf"), ("txt.gz", "cannot read strain that is GWOSC's")]
)
@pytest.mark.long
def test_strain_in_each_form_and_split_inside_the_segment(ini, clean, strain, suffix, notice, messages):
    words = data_dict(strain, suffix, cuts=(8, 12, 16, 20, 24))
    assert_same(built(ini, *words), clean)
    assert notice in messages()
    if not notice:  # then bilby_pipe has to agree
        assert messages() == ""
        stock = [str(ini), *words, "--idx", "0", "--enforce-signal-duration", "False"]
        assert_same(DataGenerationInput(*parse_args(stock, create_generation_parser())), clean)


@pytest.mark.long
def test_strain_at_16_khz(ini, clean, strain):
    fine = {name: resample(values, 4 * len(values)) for name, values in strain.items()}
    for ifo, other in zip(built(ini, *data_dict(fine, rate=16384)).interferometers, clean.interferometers, strict=True):
        difference = ifo.whitened_frequency_domain_strain - other.whitened_frequency_domain_strain
        assert np.std(difference) < 0.02 * np.std(other.whitened_frequency_domain_strain)  # LAL's low-pass filter


def test_a_segment_at_and_past_the_end_of_the_file(ini):
    assert built(ini, "--trigger-time", str(START + 30)).interferometers.start_time == START + 28
    with pytest.raises(InputError, match=f"H1 is needed from .* cover {START} to {START + 32}"):
        built(ini, "--trigger-time", str(START + 30.01))


@pytest.mark.parametrize(("value", "fault"), [(np.nan, "not finite"), (0, "zero")])
def test_a_gap_only_in_the_psds_stretch(ini, clean, strain, value, fault):
    damaged = strain | {"L1": np.where(np.arange(32 * 4096) // 4096 == 5, value, strain["L1"])}
    assert_same(built(ini, *data_dict(damaged)), clean)
    with pytest.raises(InputError, match=f"L1 is {fault} between GPS {START + 5}.000 and {START + 6}.000"):
        built(ini, *data_dict(damaged), "--psd-dict", "None", "--psd-length", "3")


def test_noise_curves_as_published_and_as_saved(ini, clean, folder, messages):
    frequencies, psd = np.loadtxt(folder / "GWTC1_GW150914_PSDs_H1.dat")[::-1].T.tolist()
    rows = [f"{f!r};{value**0.5!r}".replace(".", ",") for f, value in zip(frequencies, psd, strict=True)]
    Path("mon bruit é.csv").write_text("\r\n".join(["Bruit", "f;ASD", "", *rows]), encoding="utf-8-sig")
    problem = built(ini, "--psd-dict", f"{{H1: mon bruit é.csv, L1: {folder}/GWTC1_GW150914_PSDs.dat}}")
    assert_same(problem, clean, rtol=1e-12)
    for notice in ("has been squared", "LIGO_Livingston_PSD (1/Hz) is used for L1", "garble the paths in psd-dict"):
        assert notice in messages()


@pytest.mark.long
def test_a_short_or_damaged_psd(ini, folder, messages):
    table = np.loadtxt(folder / "GWTC1_GW150914_PSDs_H1.dat")
    words = "--detectors", "H1", "--psd-dict", "{H1: psd.txt}"
    np.savetxt("psd.txt", table[(table[:, 0] >= 30) & (table[:, 0] <= 512)])
    (ifo,) = built(ini, *words).interferometers
    assert list(ifo.frequency_array[np.isfinite(ifo.power_spectral_density_array)][[0, -1]]) == [30, 512]
    assert "covers 30 to 512 Hz of the band 20 to 1000 Hz" in messages()
    for value in (0, -1e-46, np.nan):
        table[table[:, 0] == 60.125, 1] = value  # between two analysed frequencies
        np.savetxt("psd.txt", table)
        with pytest.raises(InputError, match=r"H1 is zero, negative or NaN between 60\.125"):
            built(ini, *words)


def envelope_words(path):
    return (
        "--detectors",
        "H1",
        "--calibration-model",
        "CubicSpline",
        f"--spline-calibration-envelope-dict={{H1: {path}}}",
    )


@pytest.mark.long
def test_envelopes(ini, folder):
    original = folder / "GWTC1_GW150914_H_CalEnv.txt"
    table = np.loadtxt(original)
    np.savetxt("saved.csv", table[::-1], delimiter=",", header="Hanford", comments="")
    assert_same(built(ini, *envelope_words("saved.csv")), built(ini, *envelope_words(original)))
    assert "seven columns" in repairs(ini, *envelope_words("saved.csv"))
    assert repairs(ini, *envelope_words(original)) == ""
    for damaged, message in (
        (table[:4000], r"covers 20 to 519\.875 Hz of the band 20 to 1000"),
        (table[:, :5], "An envelope has"),
        (table[:, [0, 3, 4, 1, 2, 5, 6]], "medians lie between"),
        (table * [1, *[1, 180 / np.pi] * 3], "degrees"),
    ):
        np.savetxt("damaged.txt", damaged)
        with pytest.raises(InputError, match=message):
            built(ini, *envelope_words("damaged.txt"))


@pytest.mark.long
def test_a_calibration_offset_moves_the_distance_either_way(small_ini):
    """A template that is 10% louder fits the same data from 10% further away."""
    frequencies = np.geomspace(10, 600, 8)
    np.savetxt("offset.csv", [[f, 1.1, 0, 1.099, -1e-3, 1.101, 1e-3] for f in frequencies], delimiter=";")
    distances = {}
    for kind in ("data", "template"):
        ini = small_ini(
            {
                "calibration-model": "CubicSpline",
                "spline-calibration-nodes": "4",
                "spline-calibration-envelope-dict": "{H1: offset.csv, L1: offset.csv}",
                "calibration-correction-type": kind,
                "outdir": kind,
            },
            {"theta_jn": "2.7", "ra": "2.0", "dec": "-1.25", "chirp_mass": "31", "mass_ratio": "Uniform(0.79, 0.81)"},
        )
        distances[kind] = run_ini(ini).result.posterior["luminosity_distance"].median()
    assert distances["data"] < 800 < distances["template"]
    assert distances["template"] / distances["data"] == pytest.approx(1.21, rel=0.02)  # 500 samples, 7% wide


def test_a_posterior_release_gives_each_detector_its_psd_and_envelope(small_ini):
    frequencies = np.geomspace(10, 600, 50)
    with h5py.File("release.h5", "w") as file:
        analysis = file.create_group("C01:IMRPhenomXPHM")
        analysis["posterior_samples"] = np.rec.fromarrays([np.linspace(29, 31, 20)], names="chirp_mass")
        for name, size in (("H1", 1), ("L1", 2)):
            psd = np.c_[frequencies, np.full(50, size * 1e-46)]
            envelope = np.c_[frequencies, np.tile([1, 0, 1 - size / 50, -0.1, 1 + size / 50, 0.1], (50, 1))]
            analysis[f"psds/{name}"], analysis[f"calibration_envelope/{name}"] = psd, envelope
            np.savetxt(f"{name}_psd.txt", psd)
            np.savetxt(f"{name}_envelope.txt", envelope)

    def ini(psds, envelopes):
        lines = {"psd-dict": psds, "spline-calibration-envelope-dict": envelopes}
        return small_ini(
            lines | {"calibration-model": "CubicSpline", "spline-calibration-nodes": 4, "sampler": "phenomx"}
        )

    expected = built(ini("{H1: H1_psd.txt, L1: L1_psd.txt}", "{H1: H1_envelope.txt, L1: L1_envelope.txt}"))
    path = ini(*2 * ["{H1: release.h5, L1: release.h5}"])
    os.truncate("release.h5", 2**30)  # as large as a real one, and past the limit for text
    assert_same(built(path), expected)
    errors = [finding.text for finding in check_ini(path) if finding.grade is Grade.FAILURE]
    assert len(errors) == 2
    assert all("is a posterior release, which bilby_pipe cannot read" in text for text in errors)


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("-1.25", "-69.4", "dec.*degrees"),
        ("0.8", "3", "mass_ratio"),
        ("chi_1", "s1z", "s1z"),
        ("800", "8Gpc", "8Gpc"),
    ],
)
def test_a_bad_injection_is_refused_in_a_table_and_in_the_ini(small_ini, right, wrong, message):
    parameters = read_settings(small_ini()).mapping("injection_dict")
    Path("table.csv").write_text(f"{','.join(parameters)}\n{','.join(map(str, parameters.values()))}\n")
    Path("table.csv").write_text(Path("table.csv").read_text().replace(right, wrong))
    for source, lines in (
        ("table.csv", {"injection-dict": None, "injection-file": "table.csv"}),
        ("injection-dict", {"injection-dict": str(parameters).replace(right, wrong)}),
    ):
        with pytest.raises(InputError, match=message) as refusal:
            run_ini(small_ini(lines | {"sampler": "phenomx"}))
        assert source in str(refusal.value)
        assert [each.text for each in check_ini("small.ini") if each.grade is Grade.FAILURE] == [str(refusal.value)]


def test_filtered_strain_is_warned_of(ini, strain):
    filtered = sosfiltfilt(butter(8, 40, "highpass", fs=4096, output="sos"), strain["L1"])
    with collecting() as found:
        built(ini, *data_dict(strain | {"L1": filtered}))
    (warning,) = found
    assert warning.grade is Grade.WARNING
    assert "L1" in warning.text


def test_an_injection_table_from_a_spreadsheet(small_ini):
    expected = built(small_ini())
    names, values = list(expected.injection), [str(value) for value in expected.injection.values()]
    ini = small_ini({"injection-dict": None, "injection-file": "injection.dat"})
    Path("injection.dat").write_text(f"{' '.join(names)}\n{' '.join(values)}\n")
    assert repairs(ini) == ""
    Path("injection.dat").write_text(f"{';'.join(names)}\r\n{';'.join(values).replace('.', ',')}\r\n")
    assert_same(built(ini), expected)
    assert "injection.dat has been tidied" in repairs(ini)


@pytest.mark.long
def test_an_injection_into_recorded_strain_arrives_between_samples(ini):
    truth = {"chirp_mass": 35, "mass_ratio": 0.8, "chi_1": 0, "chi_2": 0, "luminosity_distance": 400, "theta_jn": 2.7}
    truth |= {"ra": 2.0, "dec": -1.25, "psi": 1.6, "phase": 1.3, "geocent_time": 1126259462.4107}
    words = ("--sampling-frequency", "2048", "--minimum-frequency", "25")
    injection = ("--injection-dict", str(truth))
    quiet, loud = built(ini, *words), built(ini, *words, *injection)
    polarizations = loud.waveform_generator.frequency_domain_strain(truth)
    for without, ifo in zip(quiet.interferometers, loud.interferometers, strict=True):
        expected_f = ifo.get_detector_response(polarizations, truth)
        miss_f = ifo.frequency_domain_strain - without.frequency_domain_strain - expected_f
        # What is left is the taper's effect on the band's edge. Rounding to a sample leaves 3e-2.
        assert ifo.optimal_snr_squared(miss_f).real < 3e-5 * ifo.optimal_snr_squared(expected_f).real
    assert any("rounds an injection's arrival" in found.text for found in check_ini(ini, [*words, *injection]))


def test_an_injection_outside_the_segment(small_ini):
    with pytest.raises(InputError, match=r"geocent_time = 1126259462\.41, but the segment spans -2 to 2"):
        built(small_ini({"trigger-time": None}))


def test_a_prior_and_an_ini_as_typed(small_ini):
    ini = small_ini()
    expected = built(ini)
    assert repairs(ini) == ""
    typed = "Uniform(\n    name=‘chirp_mass’,  # detector frame\n    minimum=24,\n    maximum=38,\n),"
    ini = small_ini(prior={"chirp_mass": typed})
    ini.write_text(ini.read_text().replace("-1.25", "\N{MINUS SIGN}1.25"), encoding="utf-8-sig")
    assert_same(built(ini), expected)
    assert "small.prior has been tidied at chirp_mass" in repairs(ini)
    assert "small.ini has been read in spite of" in repairs(ini)
    with pytest.raises(InputError, match="ends in a comma, which hides outdir"):
        built(small_ini({"label": "small,"}))


def test_limits(small_ini, ini):
    for words in (
        ["--duration", "4096"],
        ["--sampling-frequency", "1e6"],
        ["--duration=2048", "--sampling-frequency=32768"],
    ):
        with pytest.raises(InputError, match="the limit is"):
            built(small_ini(), *words)
    with pytest.raises(InputError, match="sampled at 4096 Hz"):
        built(ini, "--sampling-frequency", "8192")
    Path("huge.txt").touch()
    os.truncate("huge.txt", 2**30)
    with pytest.raises(InputError, match="1024 MB, and the limit"):
        built(ini, "--psd-dict", "{H1: huge.txt, L1: huge.txt}")
