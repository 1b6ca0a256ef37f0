"""The data and priors are those of bilby_pipe's own generation job."""

import shutil
from pathlib import Path

import bilby
import h5py
import numpy as np
import pytest
from bilby_pipe.data_generation import DataGenerationInput, create_generation_parser
from bilby_pipe.main import parse_args
from gwpy.timeseries import TimeSeries

from bilby_phenomx._core.findings import Grade, collecting
from bilby_phenomx.analysis import run_ini
from bilby_phenomx.analysis.ini.preflight import check_settings
from bilby_phenomx.analysis.ini.settings import read_settings
from bilby_phenomx.analysis.problem.build import build_problem
from bilby_phenomx.errors import InputError
from bilby_phenomx.source import binary_black_hole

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


def test_an_ini_of_the_time_of_gwtc_3(small_ini):
    expected = ours(small_ini())
    retired = {"singularity-image": "None", "online-pe": "False", "create-plots": "True"}
    retired |= {"convert_to_flat_in_component_mass": "False"}
    as_written = {"detectors": "['H1', 'L1']", "mode-array": "None", "injection-numbers": "[None]"}
    as_written |= {"maximum-frequency": "{ 'H1': 500, 'L1': 500,  }", "roq-scale-factor": "1", "n-parallel": "1"}
    with collecting() as found:
        assert_same(ours(small_ini(retired | as_written)), expected)
    (notice,) = found
    assert notice.grade is Grade.NOTICE
    assert all(key.replace("_", "-") in notice.text for key in retired)


@pytest.mark.parametrize("entry", ["waveform: 5", "V1: 5"])
def test_the_duration_is_judged_from_the_detectors_band(small_ini, entry):
    with collecting() as found:
        problem = ours(small_ini({"minimum-frequency": f"{{H1: 20, L1: 25, {entry}}}"}))
    assert found == []
    assert problem.waveform_generator.waveform_arguments["minimum_frequency"] == 5
    with pytest.raises(InputError, match="from 5 Hz, but duration is 4"):
        ours(small_ini({"minimum-frequency": "{H1: 20, L1: 5}"}))


@pytest.mark.parametrize(("encoding", "folder"), [("cp1251", "данные"), ("mac_roman", "données"), ("cp1252", "größe")])
def test_an_ini_in_a_code_page_gives_the_right_path_or_is_refused(small_ini, encoding, folder):
    ini = small_ini()
    text = ini.read_text()
    ini.write_bytes(f"# {folder}\n{text}".encode(encoding))
    assert read_settings(ini).args.outdir == "out"
    ini.write_bytes(text.replace("outdir = out", f"outdir = {folder}/out").encode(encoding))
    try:
        assert read_settings(ini).args.outdir == f"{folder}/out"
    except InputError as refusal:
        assert "UTF-8" in str(refusal)


TRIANGLE = {"detectors": "[ET, CE]", "psd-dict": "{ET: ET_B_psd.txt, ET3: ET_D_psd.txt, CE: None}"}


def test_a_triangle_is_bilby_s_three_interferometers(small_ini):
    lines = {"minimum-frequency": "{ET: 18, CE: 20}", "calibration-model": "CubicSpline"}
    lines |= {f"spline-calibration-{kind}-uncertainty-dict": "{ET: 0.1, CE: 0.1}" for kind in ("amplitude", "phase")}
    problem = ours(small_ini(TRIANGLE | lines))
    stock = bilby.gw.detector.InterferometerList(["CE", "ET"])
    for ifo, lowest in zip(stock, (20, 18, 18, 18), strict=True):
        ifo.minimum_frequency, ifo.maximum_frequency = lowest, 500
    for ifo in stock[1:3]:
        ifo.power_spectral_density = bilby.gw.detector.PowerSpectralDensity(psd_file="ET_B_psd.txt")
    stock.set_strain_data_from_zero_noise(1024, 4, problem.interferometers.start_time)
    stock.inject_signal(problem.injection, waveform_generator=problem.waveform_generator)
    for ifo, other in zip(problem.interferometers, stock, strict=True):
        assert (ifo.name, ifo.minimum_frequency) == (other.name, other.minimum_frequency)
        assert ifo.meta_data["optimal_SNR"] == pytest.approx(other.meta_data["optimal_SNR"], rel=1e-6)
        assert f"recalib_{ifo.name}_phase_0" in problem.priors


@pytest.mark.long
def test_a_triangle_runs(small_ini):
    ini = small_ini({"detectors": "[ET]", "psd-dict": "{ET: aLIGO_early_psd.txt}"})
    outcome = run_ini(ini)
    posterior = outcome.result.posterior
    assert outcome.trusted
    assert posterior["chirp_mass"].quantile(0.01) < 31 < posterior["chirp_mass"].quantile(0.99)  # there is no noise
    assert {f"ET{arm}_optimal_snr" for arm in "123"} <= set(posterior)


def test_a_prior_on_a_parameter_of_the_user_s_model(small_ini, monkeypatch):
    Path("graviton.py").write_text(
        "def binary_black_hole(f, mass_1, mass_2, luminosity_distance, a_1, tilt_1, phi_12, a_2, tilt_2, phi_jl,\n"
        "                      theta_jn, phase, lambda_g, **options): ...\n"
    )
    monkeypatch.syspath_prepend(Path.cwd())
    prior, lines = {"lambda_g": "LogUniform(minimum=1e12, maximum=1e16)"}, {"injection-dict": None}
    problem = ours(small_ini(lines | {"frequency-domain-source-model": "graviton.binary_black_hole"}, prior))
    assert "lambda_g" in problem.priors.non_fixed_keys
    with pytest.raises(InputError, match="lambda_g, which neither"):
        ours(small_ini(lines, prior))


def test_building_a_problem_leaves_bilby_s_generator_alone(small_ini):
    ini = small_ini({"zero-noise": None, "gaussian-noise": "True", "injection-dict": None, "injection": "True"})
    bilby.core.utils.random.seed(5)
    first = ours(ini)
    assert bilby.core.utils.random.rng.random() == np.random.default_rng(5).random()
    assert_same(ours(ini), first)


def test_an_approximant_in_other_capitals_is_still_compiled(small_ini):
    generator = ours(small_ini({"waveform-approximant": "imrphenomxas"})).waveform_generator
    assert generator.frequency_domain_source_model is binary_black_hole
    assert generator.waveform_arguments["waveform_approximant"] == "IMRPhenomXAS"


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
