"""docs/moving.md: with all of its lines, and with each forgotten, the result is right or the error is clear.

The results then have to open where bilby_phenomx is not installed.
"""

import functools
import json
import os
import re
import site
import sys
from pathlib import Path

import bilby
import numpy as np
import pytest
from bilby.core.prior import PowerLaw, Uniform
from scipy.special import i0e

from bilby_phenomx import conversion, likelihood, source
from bilby_phenomx.analysis import run_ini
from bilby_phenomx.errors import InputError

pytestmark = pytest.mark.long

TIME = 1126259462.0
FIXED = {"mass_ratio": 0.8, "chi_1": 0.2, "chi_2": -0.1, "theta_jn": 2.7, "ra": 2.0, "dec": -1.25, "psi": 1.6}
FIXED |= {"geocent_time": TIME}
INJECTION = FIXED | {"chirp_mass": 31.0, "luminosity_distance": 900.0, "phase": 1.3}
FREE = {
    "chirp_mass": Uniform(28, 34, name="chirp_mass"),
    "luminosity_distance": PowerLaw(2, 300, 2500, name="luminosity_distance"),
    "phase": Uniform(0, 2 * np.pi, name="phase", boundary="periodic"),
}
SEGMENT = {"duration": 4, "sampling_frequency": 512, "start_time": TIME - 2}
LIGHT = {"nlive": 100, "naccept": 3, "dlogz": 0.5, "sample": "acceptance-walk", "check_point_plot": False}
STOCK = {
    "label": "moved",
    "outdir": "out",
    "detectors": "[H1, L1]",
    "trigger-time": TIME,
    "sampling-frequency": 512,
    "psd-dict": "{H1: aLIGO_early_psd.txt, L1: aLIGO_early_psd.txt}",
    "zero-noise": True,
    "injection-dict": json.dumps(INJECTION).replace('"', ""),
    "prior-file": "moved.prior",
    "enforce-signal-duration": False,
    "final-result": False,
    "sampling-seed": 1,
    "sampler-kwargs": json.dumps(LIGHT).replace('"', ""),
}
BINNED = {"likelihood-type": "bilby_phenomx.likelihood.RelativeBinningLikelihood", "sampler": "dynesty"}
BINNED |= {"distance-marginalization": True, "phase-marginalization": True}
CALIBRATION = {"calibration-model": "CubicSpline", "calibration-marginalization": True, "number-of-response-curves": 8}
CALIBRATION |= {
    f"spline-calibration-{kind}-uncertainty-dict": "{H1: 0.002, L1: 0.002}" for kind in ("amplitude", "phase")
}
REWEIGHT = {"reweighting-configuration": "{likelihood-type: GravitationalWaveTransient}"}
JSON = {"result-format": "json"}
CHANGES = {
    "nothing forgotten": {},
    "in JSON": JSON,
    "source model": {"frequency-domain-source-model": None},
    "likelihood": {"likelihood-type": None},
    "sampler": {"sampler": None},
    "generation function": {"generation-function": None},
    "sampler and generation function": {"sampler": None, "generation-function": None} | JSON,
    "binned": BINNED,
    "binned, with calibration and bilby's generation": BINNED | CALIBRATION | {"generation-function": None},
    "binned, reweighted by bilby_pipe": BINNED | REWEIGHT | {"distance-marginalization": False},
    "source model alone": {"likelihood-type": None, "sampler": None, "phase-marginalization": True} | JSON,
}


def detectors():
    ifos = bilby.gw.detector.InterferometerList(["H1", "L1"])
    for ifo in ifos:
        ifo.power_spectral_density = bilby.gw.detector.PowerSpectralDensity(psd_file="aLIGO_early_psd.txt")
    ifos.set_strain_data_from_zero_noise(**SEGMENT)
    ifos.inject_signal(INJECTION, waveform_generator=generator(bilby.gw.source.lal_binary_black_hole))
    return ifos


def generator(model):
    arguments = {"waveform_approximant": "IMRPhenomXAS", "reference_frequency": 20, "minimum_frequency": 20}
    return bilby.gw.WaveformGenerator(frequency_domain_source_model=model, waveform_arguments=arguments, **SEGMENT)


@pytest.fixture(scope="module")
def assert_right():
    """Judge a result by a sum over a grid, with bilby's inner products, LALSuite's model and phase integrated."""
    ifos, waveforms = detectors(), generator(bilby.gw.source.lal_binary_black_hole)
    distances = np.linspace(300, 2500, 601)
    grid = {"chirp_mass": np.linspace(28, 34, 601), "luminosity_distance": distances}
    rows = []
    for mass in grid["chirp_mass"]:
        point = INJECTION | {"chirp_mass": mass, "luminosity_distance": 1.0}
        signals = [(ifo, ifo.get_detector_response(waveforms.frequency_domain_strain(point), point)) for ifo in ifos]
        overlap = abs(sum(ifo.inner_product(signal) for ifo, signal in signals)) / distances
        norm = sum(ifo.optimal_snr_squared(signal).real for ifo, signal in signals) / distances**2
        rows.append(i0e(overlap) * np.exp(overlap - norm / 2) * FREE["luminosity_distance"].prob(distances))
    weights = np.array(rows)
    ln_b = np.log(weights.sum() * np.diff(distances)[0] / 600)

    def judge(result):
        posterior = result.posterior
        assert abs(result.log_bayes_factor - ln_b) < 0.03 + 4.5 * result.log_evidence_err  # 7e-6 by chance
        assert result.log_evidence_err < 0.36
        for axis, (name, values) in enumerate(grid.items()):
            marginal = weights.sum(axis=1 - axis)
            mean = np.average(values, weights=marginal)
            spread = np.sqrt(np.average((values - mean) ** 2, weights=marginal))
            assert posterior[name].mean() == pytest.approx(mean, abs=5 * spread / np.sqrt(len(posterior)))
            assert posterior[name].std() == pytest.approx(spread, rel=4 / np.sqrt(len(posterior)))
        assert posterior["phase"].nunique() > len(posterior) / 2
        assert abs(np.angle(np.mean(np.exp(2j * (posterior["phase"] - INJECTION["phase"]))))) < 0.5

    return judge


@pytest.fixture(scope="module")
def moved_ini(checkout, tmp_path_factory, edit):
    """A stock ini with the lines of the docs' first block, and then some changes."""
    block = re.search(r"```ini\n(.*?)```", (checkout / "docs/moving.md").read_text(), re.S)[1]
    lines = dict(line.split(" = ") for line in block.splitlines())
    assert len(lines) == 5

    def write(changes):
        folder = tmp_path_factory.mktemp("moved")
        edit(folder / "moved.prior", FIXED | FREE)
        return edit(folder / "moved.ini", STOCK | lines | changes)

    return write


@pytest.fixture(scope="module")
def result_file(moved_ini, pipe_in_process):
    @functools.cache
    def run(case):
        changes = CHANGES[case]
        if changes.get("sampler", "phenomx") == "phenomx":
            changes = changes | {"sampler-kwargs": STOCK["sampler-kwargs"].replace("}", ", nsamples: 300}")}
        ini = moved_ini(changes)
        with pytest.MonkeyPatch.context() as patch:
            # bilby_pipe's reweighting keeps parameters in the likelihood.
            patch.setattr(bilby.core.likelihood, "PARAMETERS_AS_STATE", "TRUE" if "reweighted" in case else "FALSE")
            pipe_in_process(ini, "--local")
        (path,) = ini.parent.glob(f"out/result/*_result.{CHANGES[case].get('result-format', 'hdf5')}")
        return path

    return run


@pytest.mark.parametrize("case", CHANGES)
def test_an_ini_gives_the_right_result(case, result_file, assert_right):
    result = bilby.read_in_result(str(result_file(case)))
    assert_right(result)
    expected = result.posterior["chirp_mass"] / (1 + result.posterior["redshift"])
    np.testing.assert_allclose(result.posterior["chirp_mass_source"], expected, rtol=1e-9)
    assert result.posterior["redshift"].corr(result.posterior["luminosity_distance"]) > 0.99


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"waveform-approximant": None}, "IMRPhenomPv2.*IMRPhenomXAS only"),
        ({"prior-file": "4s"}, "aligned spins.*AlignedSpin"),
        (REWEIGHT, "reweighting-configuration.*Remove"),
    ],
)
def test_an_ini_fails_clearly_before_sampling(changes, message, moved_ini, pipe_in_process):
    ini = moved_ini(changes)
    with pytest.raises(InputError, match=message):
        pipe_in_process(ini, "--local")
    assert list(ini.parent.glob("out/result/**/checkpoint.npz")) == []
    assert not any(path.stat().st_size for path in ini.parent.glob("out/result/*_result.hdf5"))


def test_the_script_of_the_docs_runs_once_its_diff_is_applied(checkout):
    diff = re.search(r"```diff\n(.*?)```", (checkout / "docs/moving.md").read_text(), re.S)[1]
    bilby.core.utils.random.seed(1)
    names = {}
    exec("\n".join(line[1:] for line in diff.splitlines() if not line.startswith("-")), names)
    posterior = names["result"].posterior
    for key in ("mass_1", "mass_2"):
        assert posterior[key].mean() == pytest.approx(names["injection"][key], abs=5 * posterior[key].std())
    assert posterior["chirp_mass"].std() < 2  # the prior's is 20
    assert posterior["luminosity_distance"].nunique() > len(posterior) / 2


def script(**forgotten):
    """The script of the docs, with some of bilby's parts left in place of ours."""
    parts = {
        "model": source.binary_black_hole,
        "likelihood": likelihood.MarginalizedRelativeBinningLikelihood,
        "sampler": "phenomx",
        "generation": conversion.generate_all_bbh_parameters,
    } | forgotten
    bilby.core.utils.random.seed(1)
    priors = bilby.gw.prior.BBHPriorDict(FIXED | FREE)
    built = parts["likelihood"](detectors(), generator(parts["model"]), priors=priors)
    options = LIGHT | ({"nsamples": 300} if parts["sampler"] == "phenomx" else {})
    return bilby.run_sampler(
        built, priors, sampler=parts["sampler"], conversion_function=parts["generation"], save=False, **options
    )


@pytest.mark.parametrize(
    "forgotten",
    [
        {},
        {"model": bilby.gw.source.lal_binary_black_hole},
        {"likelihood": bilby.gw.GravitationalWaveTransient},
        {"sampler": "dynesty"},
        {"generation": bilby.gw.conversion.generate_all_bbh_parameters},
        {"generation": None},
    ],
    ids=lambda forgotten: " ".join(forgotten),
)
def test_a_script_gives_the_right_result(forgotten, assert_right):
    assert_right(script(**forgotten))


def test_a_script_that_draws_nothing_back_has_no_numbers_for_those_parameters():
    posterior = script(sampler="dynesty", generation=None).posterior
    assert posterior[["luminosity_distance", "phase"]].isna().all(axis=None)
    assert posterior["chirp_mass"].between(28, 34).all()


@pytest.fixture(scope="module")
def without_us(tmp_path_factory, command):
    """Run Python in a new environment, which links to every installed package but ours."""
    folder = tmp_path_factory.mktemp("environment")
    command(sys.executable, "-m", "venv", "--without-pip", folder)
    (packages,) = folder.glob("lib/python*/site-packages")
    for entry in (path for root in site.getsitepackages() for path in Path(root).glob("*")):
        if "bilby_phenomx" not in entry.name and not (packages / entry.name).exists():
            (packages / entry.name).symlink_to(entry)
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    return lambda *words: command(folder / "bin/python", *words, env=environment)


OPEN_ALL = """
import importlib.util, sys
import bilby, pesummary.io
from cli_bilby import bilby_result
assert importlib.util.find_spec("bilby_phenomx") is None
for index, path in enumerate(sys.argv[1:]):
    result = bilby.read_in_result(path)
    summary = pesummary.io.read(path, disable_prior=True)
    sys.argv = ["bilby_result", "--result", path, "--save", "--outdir", f"copy{index}", "--extension", "json"]
    bilby_result.main()
    print("OPENED", type(summary).__name__, summary.extra_kwargs["meta_data"]["approximant"],
          len(result.posterior), len(summary.samples), summary.extra_kwargs["sampler"]["ln_bayes_factor"])
"""


def test_results_open_without_our_package(result_file, moved_ini, without_us):
    ini = moved_ini({"sampler-kwargs": "{nsamples: 300}"})
    formats = [run_ini(ini, ["--outdir", each, "--result-format", each]).result_file for each in ("hdf5", "json")]
    paths = [*map(result_file, CHANGES), *formats]
    opened = re.findall(r"^OPENED (.*)", without_us("-c", OPEN_ALL, *paths), re.M)
    assert len(opened) == len(paths)
    for index, (path, line) in enumerate(zip(paths, opened, strict=True)):
        result = bilby.read_in_result(str(path))
        *facts, ln_b = line.split()
        # PESummary falls back, without a word, to a reader that loses the evidence and the approximant.
        assert facts == ["Bilby", "IMRPhenomXAS", *2 * [str(len(result.posterior))]], path
        assert float(ln_b) == pytest.approx(result.log_bayes_factor, abs=0.01)
        assert len(list(Path(f"copy{index}").glob("*_result.json"))) == 1


def test_the_source_model_alone_in_hdf5_needs_our_package(result_file, without_us):
    """The limit that docs/moving.md states."""
    bilby.read_in_result(str(result_file("source model alone"))).save_to_file("alone.hdf5", "hdf5", outdir=".")
    with pytest.raises(AssertionError, match="bilby_phenomx"):
        without_us("-c", "import bilby, glob; bilby.read_in_result(*glob.glob('*.hdf5'))")


def test_summarypages_builds_its_pages_without_our_package(result_file, without_us):
    path = result_file("nothing forgotten")
    shown = {"chirp_mass", "luminosity_distance"}
    hidden = f"(?!({'|'.join(shown)}|log_likelihood)$).*"  # each parameter's plots take seconds
    words = ["--webdir", "pages", "--samples", path, "--labels", "moved", "--ignore_parameters", hidden]
    words += ["--disable_interactive", "--disable_prior_sampling", "--disable_corner"]
    without_us("-m", "pesummary.cli.summarypages", "--gw", *words)
    assert "moved" in Path("pages/home.html").read_text()
    assert Path("pages/samples/posterior_samples.h5").stat().st_size
    for name in shown:
        assert Path(f"pages/html/moved_moved_{name}.html").is_file()
        assert Path(f"pages/plots/moved_1d_posterior_{name}.png").stat().st_size
