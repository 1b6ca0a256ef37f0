"""`bilby_phenomx reweight`, against bilby's exact likelihood, known answers and direct runs."""

import re
import shlex
import shutil
from contextlib import chdir
from pathlib import Path

import bilby
import numpy as np
import pytest
from bilby_pipe.data_generation import DataGenerationInput, create_generation_parser
from bilby_pipe.main import parse_args
from scipy.stats import ks_2samp

from bilby_phenomx.analysis import read_outcome, run_ini
from bilby_phenomx.analysis.reweight import reweight_result
from bilby_phenomx.analysis.reweight.inputs import with_isotropic_spins
from bilby_phenomx.cli import main
from bilby_phenomx.errors import InputError

XHM = ["--waveform-approximant", "IMRPhenomXHM"]
FEW = ["--sampler-kwargs", "{nsamples: 100}"]
FAINT = (
    "{chirp_mass: 31, mass_ratio: 0.8, chi_1: 0, chi_2: 0, luminosity_distance: 1100, theta_jn: 2.7, ra: 2.0, "
    "dec: -1.25, psi: 1.6, phase: 1.3, geocent_time: 1126259462.41}"
)
NOISY = {"zero-noise": None, "gaussian-noise": "True", "generation-seed": "3", "injection-dict": FAINT}


@pytest.fixture(scope="module")
def saved():
    return {}


@pytest.fixture
def first(small_ini, saved, tmp_path_factory):
    """A copy, in the working directory, of one finished run in noise."""
    if not saved:
        saved["folder"] = tmp_path_factory.mktemp("first")
        with chdir(saved["folder"]):
            mass_1 = {"mass_1": "Constraint(name='mass_1', minimum=10, maximum=55)"}
            run_ini(small_ini(NOISY | {"sampler-kwargs": "{nsamples: 2000}"}, mass_1))
    shutil.copytree(saved["folder"], ".", dirs_exist_ok=True)
    return read_outcome("out/result/small_result.hdf5")


def record(outcome):
    return outcome.result.meta_data["phenomx_run"]["reweighting"]


def stock_log_likelihoods(rows, *words):
    words = ["small.ini", "--idx", "0", "--enforce-signal-duration", "False", *words]
    stock = DataGenerationInput(*parse_args(words, create_generation_parser()))
    keys, likelihood = list(stock.priors), stock.likelihood
    return np.array([likelihood.log_likelihood_ratio(row) for row in rows[keys].to_dict("records")])


@pytest.mark.long
def test_another_model_gets_bilbys_weights_and_leaves_the_injection_alone(small_ini, capsys):
    # At lower mass ratios a rare sample has a weight of 100, and then the command rightly samples again.
    ini = small_ini(NOISY | {"sampler-kwargs": "{nsamples: 1000}"}, {"mass_ratio": "Uniform(minimum=0.9, maximum=1)"})
    first = run_ini(ini, warnings=["Mind the glitch."])
    before = first.result_file.read_bytes()
    assert main(["reweight", "out", *XHM, "--outdir", "xhm", "--request-cpus", "2", *FEW]) == 0
    new, printed = read_outcome("xhm/result/small_result.hdf5"), capsys.readouterr()
    assert first.result_file.read_bytes() == before and new.report_file.is_file()

    stock = [*XHM, "--injection-waveform-approximant", "IMRPhenomXAS"]
    weights = np.exp(stock_log_likelihoods(first.result.posterior, *stock) - first.result.posterior["log_likelihood"])
    efficiency, entry = weights.mean() ** 2 / np.mean(weights**2), record(new)
    assert efficiency < 0.99
    assert not entry["sampled_again"] and entry["efficiency"] == pytest.approx(efficiency, abs=2e-3)
    assert new.result.log_bayes_factor - first.result.log_bayes_factor == pytest.approx(
        np.log(weights.mean()), abs=0.01
    )
    assert f"efficiency: {entry['efficiency']:.1%}" in printed.out
    assert f"(IMRPhenomXAS): {entry['ln_bayes_factor_change']:+.3f}" in printed.out
    rows = new.result.posterior
    np.testing.assert_allclose(rows["log_likelihood"][:20], stock_log_likelihoods(rows[:20], *stock), 0, 5e-3)
    assert len(rows) >= 80 and not rows["chirp_mass"].duplicated().any()
    assert set(rows) == set(first.result.posterior) and set(rows["waveform_approximant"]) == {"IMRPhenomXHM"}
    assert new.result.meta_data["likelihood"]["waveform_arguments"]["waveform_approximant"] == "IMRPhenomXHM"
    assert "waveform_model" not in new.result.meta_data["likelihood"]
    assert "Mind the glitch." in new.warnings and "Precession was not tested." in printed.err

    assert reweight_result(first.result_file, [*XHM, "--outdir", "xhm", *FEW]).reused
    words = ["--waveform-approximant", "IMRPhenomXAS", "--outdir", "back", "--sampler-kwargs", "{nsamples: 20}"]
    back = reweight_result(new.result_file, words).result
    assert back.log_bayes_factor == pytest.approx(first.result.log_bayes_factor, abs=0.3)
    assert back.meta_data["likelihood"]["waveform_model"] == "IMRPhenomXAS"


def test_a_narrower_prior_has_a_known_evidence(first, small_ini):
    rows = first.result.posterior
    cut = float(rows["luminosity_distance"].median())
    small_ini(NOISY, {"luminosity_distance": f"PowerLaw(alpha=2, minimum=10, maximum={cut})"})  # over the old file
    Path("small.prior").write_text(Path("small.prior").read_text() + "mass_1 = Constraint(minimum=10, maximum=55)")
    new = reweight_result(first.result_file, ["--prior-file", "small.prior"])
    inside = np.mean(rows["luminosity_distance"] <= cut)
    assert new.result_file == Path("out/reweighted_prior/result/small_result.hdf5").absolute()
    assert record(new)["ln_bayes_factor_change"] == pytest.approx(np.log(inside * (3000 / cut) ** 3), abs=0.01)
    assert record(new)["efficiency"] == pytest.approx(inside, abs=1e-6)
    assert new.result.priors["luminosity_distance"].maximum == cut
    assert any("luminosity_distance" in warning for warning in new.warnings)


@pytest.mark.long
@pytest.mark.parametrize(
    ("prior", "reason"),
    [
        ({}, "reaches beyond the old one, in mass_1"),
        ({"chi_1": "Uniform(minimum=-0.5, maximum=0.5)"}, "varies chi_1"),
        ({"chi_1": "0.1"}, "fixes chi_1 elsewhere"),
        ({"mass_ratio": "Uniform(minimum=0.4, maximum=0.5)", "mass_1": "Constraint(minimum=10, maximum=55)"}, "about"),
    ],
)
def test_it_samples_again_where_weights_cannot_serve(first, small_ini, prior, reason):
    small_ini(NOISY, prior)
    new = reweight_result(first.result_file, ["--prior-file", "small.prior", "--sampler-kwargs", "{nsamples: 500}"])
    assert record(new)["sampled_again"] and any(reason in notice for notice in new.notices)
    direct = run_ini("small.ini", ["--outdir", "direct"]).result
    assert new.result.log_bayes_factor == pytest.approx(direct.log_bayes_factor, abs=0.15)
    assert ks_2samp(new.result.posterior["chirp_mass"], direct.posterior["chirp_mass"]).pvalue > 1e-6


def test_it_works_from_another_folder_and_notices_other_data(first, saved, small_ini, capsys):
    Path("H1.txt").write_text("".join(f"{f} 1e-46\n" for f in range(10, 520)))
    outcome = run_ini(small_ini({"psd-dict": "{H1: H1.txt, L1: aLIGO_early_psd.txt}", "outdir": "own"}))
    Path("elsewhere").mkdir()
    with chdir("elsewhere"):
        words = ["reweight", "../own", "--waveform-approximant", "IMRPhenomXAS", "--outdir"]
        assert main([*words, "same"]) == 0
        assert record(read_outcome("same/result/small_result.hdf5"))["efficiency"] == pytest.approx(1, abs=1e-6)
        Path("../H1.txt").write_text("".join(f"{f} 1.01e-46\n" for f in range(10, 520)))
        assert main([*words, "other"]) == 2 and "are no longer those of" in capsys.readouterr().err
    assert outcome.result_file.is_file()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "nothing to reweight to"),
        ([*XHM, "--duration", "8"], "cannot change duration"),
        ([*XHM, "--outdir", "out"], "would replace"),
        (["--waveform-approximant", "IMRPhenomXHN"], "IMRPhenomXHN"),
        (["--prior-file", "absent.prior"], "absent.prior, which is not a file"),
        ([*XHM, "--precessing-spins", "--prior-file", "4s"], "the model has aligned spins"),
    ],
)
def test_bad_requests_are_refused(first, capsys, words, message):
    assert main(["reweight", str(first.result_file), *words]) == 2
    assert message in capsys.readouterr().err and first.result_file.is_file()


def test_a_result_of_stock_bilby_is_refused(first):
    del first.result.meta_data["phenomx_run"]
    first.result.save_to_file("stock.json", extension="json", outdir=".")
    with pytest.raises(InputError, match="was not made by `bilby_phenomx run`"):
        reweight_result("stock.json", XHM)


def test_a_result_of_the_first_release_is_reweighted():
    shutil.copytree(Path(__file__).parents[1] / "stored/0.1.0", ".", dirs_exist_ok=True)
    new = reweight_result(next(Path("study/result").glob("*.hdf5")), ["--waveform-approximant", "IMRPhenomXAS"])
    assert record(new)["efficiency"] == pytest.approx(1, abs=1e-6)
    assert record(new)["ln_bayes_factor_change"] == pytest.approx(0, abs=1e-3)


def test_isotropic_spins_keep_the_sizes_that_the_prior_allowed():
    entries = {
        "chi_1": "bilby.gw.prior.AlignedSpin(a_prior=Uniform(minimum=0, maximum=0.8))",
        "chi_2": "Uniform(minimum=-0.4, maximum=0.1)",
        "chi_eff": "Constraint(minimum=-0.5, maximum=0.5)",
    }
    priors = bilby.core.prior.PriorDict(with_isotropic_spins(entries, bilby.core.prior.PriorDict(dict(entries))))
    assert set(priors) == {"a_1", "a_2", "tilt_1", "tilt_2", "phi_12", "phi_jl", "chi_eff"}
    assert (priors["a_1"].maximum, priors["a_2"].maximum) == (0.8, 0.4)


@pytest.mark.long
def test_the_verdicts_command_tests_higher_modes_and_precession(small_ini, capsys):
    ini = small_ini(NOISY | {"outdir": "my out"}, {"chi_1": "Uniform(name='chi_1', minimum=-0.9, maximum=0.9)"})
    assert main(["run", str(ini)]) == 0
    command = re.search("Higher modes and precession were not tested.*run: (.*)", capsys.readouterr().err)[1]
    assert main(shlex.split(command)[1:]) == 0 and "not tested" not in capsys.readouterr().err
    new = read_outcome("my out/reweighted_IMRPhenomXPHM/result/small_result.hdf5")
    assert new.result.posterior["chi_p"].median() > 0.1 and abs(record(new)["ln_bayes_factor_change"]) < 2
    assert "precessing spin" in new.report_file.read_text()
