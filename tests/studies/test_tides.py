"""Tides in the studies, and that no injection loses them."""

from pathlib import Path

import bilby
import numpy as np
import pandas as pd
import pytest
from bilby.gw.conversion import lambda_1_lambda_2_to_delta_lambda_tilde, lambda_1_lambda_2_to_lambda_tilde
from scipy import stats

from bilby_phenomx._core.files import CONFIGS
from bilby_phenomx._core.findings import Grade, collecting, texts
from bilby_phenomx._core.messages import ini_dict
from bilby_phenomx.analysis.check.check_ini import check_ini
from bilby_phenomx.analysis.ini.preflight import check_settings
from bilby_phenomx.analysis.problem.build import build_problem
from bilby_phenomx.data.injection_tides import has_tides
from bilby_phenomx.errors import InputError
from bilby_phenomx.studies import injection_study, mismatch, mismatch_study, pp_study
from bilby_phenomx.studies.campaigns import campaign
from bilby_phenomx.studies.campaigns.plan import plan_campaign
from bilby_phenomx.studies.scores import score
from bilby_phenomx.studies.study_ini import StudyIni

V2, V3 = "IMRPhenomXAS_NRTidalv2", "IMRPhenomXAS_NRTidalv3"
STARS = {"mass_1": 1.55, "mass_2": 1.23, "chi_1": 0.02, "chi_2": -0.01}
VIEW = {"luminosity_distance": 40, "theta_jn": 0.4, "ra": 1, "dec": 0.2, "psi": 0.3, "phase": 1}
ROW = STARS | VIEW | {"geocent_time": 1187008882}
LAMBDAS = {"lambda_1": 300.0, "lambda_2": 1200.0}
TILDES = {
    "lambda_tilde": lambda_1_lambda_2_to_lambda_tilde(300, 1200, 1.55, 1.23),
    "delta_lambda_tilde": lambda_1_lambda_2_to_delta_lambda_tilde(300, 1200, 1.55, 1.23),
}
SHORT = ["--minimum-frequency", "120", "--duration", "4", "--gaussian-noise", "False", "--zero-noise", "True"]
TILDE_PRIOR = [
    "lambda_tilde = Uniform(minimum=0, maximum=2000)",
    "delta_lambda_tilde = Uniform(minimum=-500, maximum=500)",
    "lambda_1 = Constraint(minimum=0, maximum=5000)",
    "lambda_2 = Constraint(minimum=0, maximum=5000)",
]
FIXED_SKY = ["ra = 1", "dec = 0.2"]
ONE_STAR = ["lambda_1 = 0", "lambda_2 = Uniform(minimum=0, maximum=5000)", *FIXED_SKY]


def prior_with(lines):
    """The shipped prior without its tides, and with `lines` in place of those for the same parameters."""
    replaced = ("lambda", *(line.partition("=")[0] for line in lines))
    kept = [line for line in (CONFIGS / "pp_tidal.prior").read_text().splitlines() if not line.startswith(replaced)]
    Path("own.prior").write_text("\n".join([*kept, *lines]))
    return ["--prior-file", "own.prior"]


def short_ini(*words):
    return StudyIni.of(CONFIGS / "pp_tidal.ini", [*SHORT, "--n-simulation", "1", *words])


def problem_of(study):
    settings = study.read()
    return build_problem(settings, check_settings(settings), 0)


def lal_strain(name, parameters, duration=4, minimum=120):
    return bilby.gw.WaveformGenerator(
        duration,
        4096,
        frequency_domain_source_model=bilby.gw.source.lal_binary_neutron_star,
        parameter_conversion=bilby.gw.conversion.convert_to_lal_binary_neutron_star_parameters,
        waveform_arguments={"waveform_approximant": name, "reference_frequency": 40}
        | {"minimum_frequency": minimum, "maximum_frequency": 2000},
    ).frequency_domain_strain(parameters)


@pytest.mark.parametrize(
    ("source_model", "tides"),
    [("bilby_phenomx.source.binary_neutron_star", TILDES), ("lal_binary_neutron_star", LAMBDAS)],
)
def test_every_model_recovers_the_same_tidal_signal(source_model, tides):
    words = ["--frequency-domain-source-model", source_model, "--injection-dict", ini_dict(ROW | tides)]
    with collecting() as found:
        plan = plan_campaign(short_ini(*words), ["IMRPhenomXAS", V3, "IMRPhenomD_NRTidalv2"])
    assert "IMRPhenomXAS has no tides, so it recovers without the prior's lambda_1, lambda_2." in texts(
        found, Grade.WARNING
    )
    assert [run.same_convention for run in plan.runs] == [False, True, False]
    for run in plan.runs:
        problem, tidal = problem_of(run.study_ini), run.model != "IMRPhenomXAS"
        assert (
            ("lambda_1" in problem.priors) == ("lambda_1" in problem.waveform_generator.source_parameter_keys) == tidal
        )
        assert (run.truth["lambda_tilde"], run.outside) == (pytest.approx(TILDES["lambda_tilde"]), ())
        ifo = problem.interferometers[0]
        expected = ifo.get_detector_response(lal_strain(V3, ROW | LAMBDAS), ROW)
        np.testing.assert_allclose(ifo.frequency_domain_strain, expected, rtol=1e-6, atol=0)  # rounding of the phase


@pytest.mark.parametrize(
    ("lines", "sampled"),
    [(TILDE_PRIOR, list(TILDES)), (ONE_STAR, ["lambda_2"])],
)
def test_tides_are_drawn_from_the_prior_whichever_model_recovers(lines, sampled):
    study = short_ini("--n-simulation", "10", *prior_with(lines))
    with_tides, without = (plan_campaign(study, [model]) for model in (V3, "IMRPhenomD"))
    pd.testing.assert_frame_equal(with_tides.injections, without.injections)
    assert [name for name in with_tides.sampled if "lambda" in name] == sampled
    assert all(run.truth["lambda_1"] >= 0 < run.truth["lambda_2"] and not run.outside for run in with_tides.runs)
    for plan in (with_tides, without):
        assert problem_of(plan.runs[0].study_ini).interferometers[0].frequency_domain_strain.any()


def test_a_campaign_tests_lambda_tilde_and_counts_it_once(monkeypatch):
    """Made-up posteriors put every truth at its median, but Λ̃'s below all samples."""

    def made_up(recover, runs, *_):
        Path("outdir_pp_tidal/result").mkdir()
        Path("outdir_pp_tidal/result/made_up").touch()
        for run in runs:
            offsets = {name: [1, 2] if name == "lambda_tilde" else [-1, 1] for name in run.truth}
            scores = {name: score(np.add(value, offsets[name]), value) for name, value in run.truth.items()}
            run.save({"status": "done", "result": "made_up", "scores": scores})
        return ()

    monkeypatch.setattr(campaign, "in_workers", made_up)
    ini = short_ini("--n-simulation", "3", *prior_with(ONE_STAR))
    study = pp_study(ini.ini, ini.words, progress=False)
    assert study.p_values.pop("lambda_tilde") == 0
    assert study.p_values.keys() & {"lambda_1", "lambda_2", "ra", "dec"} == {"lambda_2"}
    each = stats.kstest([0.5] * 3, "uniform").pvalue
    assert study.combined_p_value == pytest.approx(stats.chi2(20).sf(-20 * np.log(each)))  # Fisher's, of 10


BLACK_HOLES = ["--frequency-domain-source-model", "lal_binary_black_hole", "--waveform-approximant", "TaylorF2"]


@pytest.mark.parametrize(
    ("words", "tides", "message"),
    [
        (BLACK_HOLES, LAMBDAS, "has lambda_1, lambda_2, but TaylorF2 from the source model lal_binary_black_hole"),
        (["--injection-waveform-approximant", "IMRPhenomT"], TILDES, "IMRPhenomT from the source model"),
        ([*BLACK_HOLES, "--injection-frequency-domain-source-model", "lal_binary_neutron_star"], TILDES, "converts"),
        ([], LAMBDAS | {"lambda_tilde": 100}, "lambda_1 = 300 in row 1"),
        ([], {"lambda_2": 100}, "only lambda_2"),
        (["--injection-waveform-arguments", "{TidalLambda1: 300}"], {}, "would ignore the waveform argument"),
        ([], {"dchi_2": 0.1}, "has dchi_2, which the source model"),
    ],
)
def test_a_run_refuses_tides_that_it_would_not_inject(words, tides, message):
    with pytest.raises(InputError, match=message):
        problem_of(short_ini(*words, *prior_with([]), "--injection-dict", ini_dict(ROW | tides)))


def test_check_refuses_them_too():
    study = short_ini(*BLACK_HOLES, *prior_with([]), "--injection-dict", ini_dict(ROW | LAMBDAS))
    found = [each.text for each in check_ini(study.ini, study.words) if each.grade is Grade.FAILURE]
    assert any("The injection has lambda_1, lambda_2, but TaylorF2" in text for text in found)


def test_a_tidal_name_without_a_tidal_prior_is_warned_of():
    injected = ["--injection-frequency-domain-source-model", "lal_binary_neutron_star"]
    study = short_ini(*BLACK_HOLES, *injected, *prior_with([]), "--injection-dict", ini_dict(ROW | TILDES))
    with collecting() as found:
        (run,) = plan_campaign(study, [V3]).runs
    assert any(f"{V3} recovers with both Λ at zero" in text for text in texts(found, Grade.WARNING))
    assert [run.binary[name] for name in LAMBDAS] == pytest.approx([300, 1200])


def test_tides_in_a_later_row_are_found():
    pd.DataFrame([ROW | dict.fromkeys(LAMBDAS, 0), ROW | LAMBDAS]).to_csv("rows.dat", sep=" ", index=False)
    words = [*BLACK_HOLES, *prior_with([]), "--injection-file", "rows.dat"]
    with collecting() as found:
        problem_of(short_ini(*words, "--injection-numbers", "0"))
    assert any("Other rows of injection-file" in text for text in texts(found, Grade.WARNING))
    with pytest.raises(InputError, match="has no tides"):
        plan_campaign(short_ini(*words, "--n-simulation", "2"), ["IMRPhenomXAS"])


@pytest.mark.parametrize(
    "name", [V2, "IMRPhenomPv2_NRTidal", "IMRPhenomNSBH", "TaylorF2", "TaylorF2RedSpin", "IMRPhenomD", "IMRPhenomXHM"]
)
def test_the_models_with_tides_are_those_that_lalsuite_changes(name):
    first = lal_strain(name, ROW | {"lambda_1": 0, "lambda_2": 0})["plus"]
    try:
        second = lal_strain(name, ROW | {"lambda_1": 0, "lambda_2": 900})["plus"]
    except RuntimeError:
        second = first
    assert has_tides(name) != np.array_equal(first, second)


def test_mismatches_are_those_of_lalsuites_tidal_spectra(design_psd):
    models = [V2, "TaylorF2", "IMRPhenomXAS"]
    words = ["--injection-dict", ini_dict(STARS | TILDES), "--minimum-frequency", "40", "--maximum-frequency", "2000"]
    study = mismatch_study(None, words, signals=[V3], models=models, progress=False)
    assert study.warnings == ("IMRPhenomXAS has no tides, so it is made for black holes of the same masses and spins.",)
    rows = study.table[study.table["total_mass"] == 3.1].set_index("model")  # not the mass that the spectra are made at
    assert rows[list(LAMBDAS)].to_numpy() == pytest.approx(np.tile([300, 1200], (3, 1)))
    binary = ROW | {key: STARS[key] * 3.1 / 2.78 for key in ("mass_1", "mass_2")}
    signal, psd = lal_strain(V3, binary | LAMBDAS, 32, 40)["plus"], design_psd(np.arange(65537) / 32, 40, 2000)
    for name in models:
        model = lal_strain(name, binary | (LAMBDAS if name != "IMRPhenomXAS" else {}), 32, 40)["plus"]
        assert rows["mismatch"][name] == pytest.approx(mismatch(signal, model, psd), rel=0.01)


def test_mismatches_take_tides_from_a_constrained_prior():
    Path("own.prior").write_text("\n".join([(CONFIGS / "mismatch.prior").read_text(), *TILDE_PRIOR]))
    words = ["--prior-file", "own.prior", "--n-simulation", "4", "--minimum-frequency", "100"]
    table = mismatch_study(None, words, signals=[V3], models=[V2], total_masses=[2.8], progress=False).table
    assert table[list(LAMBDAS)].stack().between(0, 5000, inclusive="neither").all()
    assert (table["mismatch"] > 0).all()


@pytest.mark.long
def test_lalsuites_tides_are_recovered_and_bias_a_model_without_them():
    """Without noise, and with the mass ratio, the spins and the sky fixed, the posterior is centred on the truth."""
    tides = {"lambda_1": 0, "lambda_2": 2500}
    fixed = [f"mass_ratio = {1.23 / 1.55}", "chi_1 = 0.02", "chi_2 = -0.01"]
    words = [*prior_with([*ONE_STAR, *fixed]), "--injection-dict", ini_dict(ROW | tides), "--outdir", "out"]
    study = short_ini(*words, "--sampler-kwargs", "{nsamples: 500}")
    made = injection_study(study.ini, study.words, recover=[V3, "IMRPhenomXAS"], progress=False)
    assert list(made.runs["status"]) == ["done", "done"]
    scores = made.scores.set_index(["model", "parameter"])
    row = scores.loc[V3, "lambda_tilde"]
    assert row["truth"] == pytest.approx(lambda_1_lambda_2_to_lambda_tilde(0, 2500, 1.55, 1.23))
    assert abs(row["bias"]) < 0.5 and row["width"] < row["truth"] / 3
    assert abs(scores.loc[(V3, "chirp_mass"), "bias"]) < 0.5 < 3 < scores.loc[("IMRPhenomXAS", "chirp_mass"), "bias"]
    assert "lambda_tilde" not in scores.loc["IMRPhenomXAS"].index
    assert all(path.is_file() for path in made.files)
