"""The data and priors are those of bilby_pipe's own generation job."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from bilby_pipe.data_generation import DataGenerationInput, create_generation_parser
from bilby_pipe.main import parse_args
from gwpy.timeseries import TimeSeries

from bilby_phenomx.analysis.ini.preflight import check_settings
from bilby_phenomx.analysis.ini.settings import read_settings
from bilby_phenomx.analysis.problem.build import build_problem
from bilby_phenomx.errors import InputError

SEED = 7
STRAIN = "{0}-{0}1_LOSC_4_V2-1126259446-32.{1}"


def ours(ini, *words):
    settings = read_settings(ini, words)
    return build_problem(settings, check_settings(settings), SEED)


def assert_same(problem, expected):
    assert dict(problem.priors) == dict(expected.priors)
    for ifo, other in zip(problem.interferometers, expected.interferometers, strict=True):
        assert (ifo.name, ifo.start_time, ifo.duration) == (other.name, other.start_time, other.duration)
        assert repr(ifo.calibration_model) == repr(other.calibration_model)
        for name in ("frequency_mask", "frequency_domain_strain", "power_spectral_density_array"):
            np.testing.assert_array_equal(getattr(ifo, name), getattr(other, name))


def assert_same_as_bilby_pipe(ini, *words):
    extra = ["--idx", "0", "--generation-seed", str(SEED), "--enforce-signal-duration", "False"]  # which is slow
    stock = DataGenerationInput(*parse_args([str(ini), *words, *extra], create_generation_parser()))
    assert_same(ours(ini, *words), stock)


@pytest.mark.parametrize(
    "words",
    [
        [],
        ["--sampling-frequency", "2048", "--minimum-frequency", "{H1: 25, L1: 30}", "--tukey-roll-off", "0.5"],
        ["--psd-dict", "None", "--psd-length", "3", "--reference-frame", "H1L1", "--time-reference", "H1"],
        ["--timeslide-dict", "{H1: 0, L1: 2.5}"],
    ],
)
def test_real_data(reference_ini, words):
    assert_same_as_bilby_pipe(reference_ini("GW150914"), *words)


@pytest.mark.long
def test_frames_and_calibration_envelopes(reference_ini, shared_folder):
    folder = shared_folder / "data" / "GW150914"
    assert_same_as_bilby_pipe(
        reference_ini("GW150914"),
        *("--data-dict", f"{{H1: {folder / STRAIN.format('H', 'gwf')}, L1: {folder / STRAIN.format('L', 'gwf')}}}"),
        *("--data-format", "gwf", "--channel-dict", "{H1: LOSC-STRAIN, L1: LOSC-STRAIN}"),
        *("--calibration-model", "CubicSpline", "--spline-calibration-envelope-dict"),
        f"{{H1: {folder}/GWTC1_GW150914_H_CalEnv.txt, L1: {folder}/GWTC1_GW150914_L_CalEnv.txt}}",
    )


def test_simulated_noise_and_injection(small_ini):
    assert_same_as_bilby_pipe(small_ini({"zero-noise": None, "gaussian-noise": "True"}))


def test_shipped_config_asks_gwosc_for_its_data(checkout, shared_folder, monkeypatch):
    """The download is replaced by the same stretch of a local file, so the PSD's stretch has to be short."""
    requests = []

    def fetch(ifo, start, end, sample_rate):
        requests.append((ifo, round(end - start), sample_rate))
        path = shared_folder / "data" / "GW150914" / STRAIN.format(ifo[0], "hdf5")
        return TimeSeries.read(path, format="hdf5.gwosc").crop(start, end)

    monkeypatch.setattr(TimeSeries, "fetch_open_data", fetch)
    assert_same_as_bilby_pipe(
        checkout / "configs" / "GW150914.ini",
        *("--psd-length", "3", "--prior-file", str(checkout / "configs" / "GW150914.prior")),
    )
    assert set(requests) == {(ifo, seconds, 4096) for ifo in ("H1", "L1") for seconds in (4, 12)}


def test_files_saved_on_windows_in_another_folder(small_ini):
    expected = ours(small_ini())
    folder = Path("mes données")
    folder.mkdir()
    for name, encoding in (("small.ini", "utf-8-sig"), ("small.prior", "utf-16")):
        lines = Path(name).read_text().splitlines()
        Path(name).unlink()
        text = "  # réglages\r\n \r\n" + "\r\n".join(f"{line}  # a remark" for line in lines)
        (folder / name).write_bytes(text.encode(encoding))
    assert_same(ours(folder / "small.ini"), expected)


def test_command_line_overrides_the_ini(small_ini):
    problem = ours(small_ini(), "--duration=8", "--detectors", "L1", "--minimum_frequency", "30")
    (ifo,) = problem.interferometers
    assert (ifo.name, ifo.duration, ifo.minimum_frequency) == ("L1", 8, 30)


@pytest.mark.long
def test_wrong_strain_is_refused(reference_ini, shared_folder):
    ini = reference_ini("GW150914")
    hanford, livingston = (shared_folder / "data" / "GW150914" / STRAIN.format(site, "hdf5") for site in "HL")
    with pytest.raises(InputError, match="for L1, but it holds H1's strain"):
        ours(ini, "--data-dict", f"{{H1: {hanford}, L1: {hanford}}}")
    with pytest.raises(InputError, match="must cover that time"):
        ours(ini, "--trigger-time", "1126259477")
    with h5py.File(shutil.copyfile(livingston, "gap.hdf5"), "r+") as file:
        file["strain/Strain"][15 * 4096 : 16 * 4096] = np.nan
    with pytest.raises(InputError, match=r"L1 is not finite between GPS 1126259461\.000 and 1126259462\.000"):
        ours(ini, "--data-dict", f"{{H1: {hanford}, L1: gap.hdf5}}")
