"""Whole runs of a small problem."""

import logging
from pathlib import Path

import bilby
import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import ks_2samp

from bilby_phenomx._records import verdict
from bilby_phenomx.analysis import read_outcome, run_ini
from bilby_phenomx.cli import main
from bilby_phenomx.likelihood import RelativeBinningLikelihood

pytestmark = pytest.mark.long

TRUTH = {"chirp_mass": 31, "mass_ratio": 0.8, "chi_1": 0, "chi_2": 0, "luminosity_distance": 800, "theta_jn": 2.7}
TRUTH |= {"ra": 2.0, "dec": -1.25, "psi": 1.6, "phase": 1.3, "geocent_time": 1126259462.41}
ONE_FREE = {name: value for name, value in TRUTH.items() if name != "chirp_mass"}
ALL_BUT_DISTANCE = {name: value for name, value in TRUTH.items() if name != "luminosity_distance"}
QUICK_DYNESTY = {"sampler": "dynesty", "sampler-kwargs": "{nlive: 80, sample: unif, bound: multi}"}


@pytest.fixture
def log(caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("bilby"), "propagate", True)
    caplog.set_level(logging.INFO, "bilby.phenomx")
    return caplog


def by_quadrature(approximant, detectors=("H1", "L1")):
    """ln B, and the mean and width of the chirp mass when all else is known, from bilby and LALSuite alone."""
    arguments = {"waveform_approximant": approximant, "reference_frequency": 20, "minimum_frequency": 20}
    segment = {"duration": 4, "sampling_frequency": 1024, "start_time": 1126259460.4}
    generator = bilby.gw.WaveformGenerator(
        frequency_domain_source_model=bilby.gw.source.lal_binary_black_hole, waveform_arguments=arguments, **segment
    )
    ifos = bilby.gw.detector.InterferometerList(list(detectors))
    for ifo in ifos:
        ifo.power_spectral_density = bilby.gw.detector.PowerSpectralDensity(psd_file="aLIGO_early_psd.txt")
        ifo.maximum_frequency = 500
    ifos.set_strain_data_from_zero_noise(**segment)
    ifos.inject_signal(parameters=dict(TRUTH), waveform_generator=generator)
    likelihood = bilby.gw.GravitationalWaveTransient(ifos, generator)
    masses = np.linspace(24, 38, 1401)
    ln_l = np.array([likelihood.log_likelihood_ratio(TRUTH | {"chirp_mass": mass}) for mass in masses])
    weights = np.exp(ln_l - logsumexp(ln_l))
    mean = weights @ masses
    return logsumexp(ln_l) - np.log(len(masses)), mean, np.sqrt(weights @ (masses - mean) ** 2)


@pytest.mark.parametrize(
    ("approximant", "ini"), [("IMRPhenomXAS", {}), ("IMRPhenomD", {}), ("IMRPhenomXAS", QUICK_DYNESTY)]
)
def test_one_free_parameter_matches_quadrature(small_ini, log, approximant, ini):
    result = run_ini(small_ini({"waveform-approximant": approximant} | ini, ONE_FREE)).result
    ln_b, mean, width = by_quadrature(approximant)
    masses = result.posterior["chirp_mass"]
    assert result.log_bayes_factor == pytest.approx(ln_b, abs=4.5 * result.log_evidence_err + 0.01)
    assert masses.mean() == pytest.approx(mean, abs=4.5 * width / np.sqrt(len(masses)))
    assert masses.std() == pytest.approx(width, rel=4.5 / np.sqrt(2 * len(masses)))
    assert result.sampler == ini.get("sampler", "phenomx")
    assert ("--sampler phenomx" in log.text) == bool(ini)


def test_dynesty_in_the_detector_frame_matches_phenomx(small_ini):
    prior = {"mass_ratio": 0.8, "psi": 1.6, "theta_jn": 2.7}
    fast = run_ini(small_ini(prior=prior)).result
    options = "{nlive: 150, sample: rslice, bound: multi}"
    slow = run_ini(small_ini({"sampler": "dynesty", "sampler-kwargs": options}, prior)).result
    assert "zenith" in slow.posterior
    assert dict(slow.priors) == dict(fast.priors)
    assert slow.meta_data["likelihood"]["accuracy"]["efficient"]
    assert sorted(slow.search_parameter_keys) == sorted(fast.search_parameter_keys)
    keys = slow.search_parameter_keys
    np.testing.assert_allclose(slow.posterior["log_prior"], fast.priors.ln_prob(dict(slow.posterior[keys]), axis=0))
    assert slow.log_bayes_factor == pytest.approx(fast.log_bayes_factor, abs=4.5 * slow.log_evidence_err)
    for name in ("ra", "dec", "geocent_time", "luminosity_distance"):
        assert ks_2samp(slow.posterior[name], fast.posterior[name]).pvalue > 1e-5


@pytest.mark.parametrize(
    ("prior", "free"),
    [(ONE_FREE | {"phase": "Uniform(minimum=1, maximum=1.5)"}, "phase"), (ALL_BUT_DISTANCE, "luminosity_distance")],
)
def test_a_prior_that_cannot_be_integrated_out_is_sampled(small_ini, prior, free):
    outcome = run_ini(small_ini({"sampler-kwargs": QUICK_DYNESTY["sampler-kwargs"]}, prior))
    assert outcome.result.sampler == "dynesty"
    assert "RelativeBinningLikelihood and dynesty are used instead" in outcome.warnings[0]
    values, bounds = outcome.result.posterior[free], outcome.result.priors[free]
    assert bounds.minimum <= values.min() < TRUTH[free] < values.max() <= bounds.maximum


def test_dynesty_is_given_no_reflecting_boundary(small_ini):
    prior = ONE_FREE | {"chirp_mass": "Uniform(minimum=24, maximum=38, boundary='reflective')"}
    result = run_ini(small_ini(QUICK_DYNESTY, prior)).result
    assert result.search_parameter_keys == ["chirp_mass"] and result.sampler_kwargs["reflective"] is None


def test_poor_reweighting_refines_twice_and_is_then_flagged(small_ini, monkeypatch):
    complete, sizes = RelativeBinningLikelihood.complete_samples, []

    def inaccurate(likelihood, samples, rng, workers=1):
        columns = complete(likelihood, samples, rng, workers)
        return columns | {"binning_error": rng.normal(size=len(samples["chirp_mass"]))}

    monkeypatch.setattr(RelativeBinningLikelihood, "complete_samples", inaccurate)
    monkeypatch.setattr(RelativeBinningLikelihood, "refine", lambda _, rows: sizes.append(len(rows["chirp_mass"])))
    outcome = run_ini(small_ini(QUICK_DYNESTY, ONE_FREE))
    assert len(sizes) == 2 and min(sizes) > 80
    assert "Reweighting to the exact likelihood has an efficiency of only" in outcome.failures[0]


def test_constraints_and_bounds(small_ini):
    prior = {
        "mass_1": "Constraint(name='mass_1', minimum=5, maximum=42)",
        "luminosity_distance": "PowerLaw(name='luminosity_distance', alpha=2, minimum=10, maximum=700)",
    }
    outcome = run_ini(small_ini(prior=prior))
    assert 41 < outcome.result.posterior["mass_1"].max() <= 42
    assert any("upper bound of luminosity_distance, 700" in warning for warning in outcome.warnings)


def test_same_seed_on_one_and_two_cores(small_ini):
    one = run_ini(small_ini()).result
    two = run_ini(small_ini(), ["--outdir", "other", "--request-cpus", "2"]).result
    np.testing.assert_array_equal(one.samples, two.samples)
    assert not np.isin(run_ini(small_ini({"sampling-seed": 2})).result.samples[:, 0], one.samples[:, 0]).any()


def test_finished_and_changed_analyses(small_ini, monkeypatch):
    psd = Path(bilby.gw.detector.__file__).parent / "noise_curves" / "aLIGO_early_psd.txt"
    np.savetxt("psd.txt", np.loadtxt(psd))
    ini = {"psd-dict": "{H1: psd.txt, L1: psd.txt}", "sampling-seed": None, "label": "é <b>'s"}
    first = run_ini(small_ini(ini))
    saved = first.result_file.read_bytes()
    assert [path.name for path in Path("out").rglob("*") if path.is_file()] == ["é <b>'s_result.hdf5"]

    with monkeypatch.context() as patch:
        patch.setattr(bilby, "run_sampler", None)
        np.testing.assert_array_equal(run_ini(small_ini(ini)).result.samples, first.result.samples)

    narrower = {"mass_ratio": "Uniform(name='mass_ratio', minimum=0.9, maximum=1)"}
    second = run_ini(small_ini(ini, narrower))
    assert second.result.posterior["mass_ratio"].min() >= 0.9
    np.savetxt("psd.txt", np.loadtxt(psd) * [1, 2])
    assert run_ini(small_ini(ini, narrower)).result.log_bayes_factor < 0.6 * second.result.log_bayes_factor
    assert Path("out/previous/1", first.result_file.name).read_bytes() == saved
    assert Path("out/previous/2", first.result_file.name).is_file()


def test_warnings_are_stored_at_any_log_level_and_no_global_generator_moves(small_ini, caplog):
    caplog.set_level(logging.ERROR, "bilby")
    bilby.core.utils.random.seed(3)
    narrow = ONE_FREE | {"chirp_mass": "Uniform(minimum=24, maximum=31)"}
    outcome = run_ini(small_ini({"n-parallel": 2}, narrow))
    assert bilby.core.utils.random.rng.random() == np.random.default_rng(3).random()
    for words in ("n-parallel", "upper bound of chirp_mass"):
        assert any(words in warning for warning in read_outcome(outcome.result_file).warnings)


def test_the_coherence_test_matches_quadrature_and_resumes(small_ini, monkeypatch, capsys):
    ini, words, sampled = small_ini(prior=ONE_FREE), ["--coherence-test", "True"], []
    run_sampler = bilby.run_sampler

    def interrupted_once(likelihood, *args, **keywords):
        sampled.append(" ".join(ifo.name for ifo in likelihood.interferometers))
        if len(sampled) == 3:
            raise KeyboardInterrupt
        return run_sampler(likelihood, *args, **keywords)

    monkeypatch.setattr(bilby, "run_sampler", interrupted_once)
    assert [main(["run", str(ini), *words]) for _ in range(3)] == [130, 0, 0]
    assert sampled == ["H1 L1", "H1", "L1", "L1"]
    outcome = read_outcome("out/result/small_result.hdf5")
    ln_b, error = verdict.coherence(outcome.result)
    both, hanford, livingston = (by_quadrature("IMRPhenomXAS", names)[0] for names in (["H1", "L1"], ["H1"], ["L1"]))
    assert ln_b == pytest.approx(both - hanford - livingston, abs=4.5 * error + 0.01) and error < 0.05
    assert ln_b > 1 and outcome.warnings == ()
    assert f"coherent against incoherent: {ln_b:.2f}" in capsys.readouterr().out


def test_the_coherence_test_with_calibration_in_the_detectors_frame(small_ini):
    """Each detector is analysed without the other, which the frame, the time and the calibration priors still name."""
    ini = {
        "coherence-test": True,
        "reference-frame": "H1L1",
        "time-reference": "H1",
        "calibration-model": "CubicSpline",
    }
    ini |= {f"spline-calibration-{kind}-uncertainty-dict": "{H1: 0.02, L1: 0.02}" for kind in ("amplitude", "phase")}
    prior = {"ra": None, "dec": None, "zenith": "Sine()", "azimuth": "Uniform(minimum=0, maximum=2 * np.pi)"}
    outcome = run_ini(small_ini(ini | {"spline-calibration-nodes": 4}, prior | {"mass_ratio": 0.8}))
    alone = read_outcome("out/coherence/result/small_L1_result.hdf5")
    assert outcome.trusted and alone.trusted and verdict.coherence(outcome.result)[0] > 1
    assert {key.split("_")[1] for key in alone.result.posterior if key.startswith("recalib_")} == {"L1"}


def test_an_injection_that_the_model_cannot_make(small_ini):
    spins = "a_1: 0.3, a_2: 0.2, tilt_1: 1.0, tilt_2: 2.0, phi_12: 0.5, phi_jl: 1.0"
    others = ", ".join(f"{name}: {value}" for name, value in TRUTH.items() if not name.startswith("chi_"))
    ini = {"injection-dict": f"{{{others}, {spins}}}", "injection-waveform-approximant": "IMRPhenomPv2"}
    result = bilby.read_in_result(str(run_ini(small_ini(ini | {"result-format": "json"})).result_file))
    assert result.injection_parameters["chi_eff"] == pytest.approx((0.3 * np.cos(1) + 0.16 * np.cos(2)) / 1.8)
