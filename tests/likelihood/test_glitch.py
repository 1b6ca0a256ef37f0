"""The test for a glitch under the signal, on posteriors that are known exactly, and through whole runs."""

import re

import bilby
import numpy as np
import pytest
from noise_cases import add_sine_gaussian, checked, findings, record_noise, scale_psd
from problems import TIME, injection, reference_event

from bilby_phenomx.likelihood import MarginalizedRelativeBinningLikelihood
from bilby_phenomx.likelihood.data_checks.glitch import threshold

HEAVY = {"chirp_mass": 45.0, "rate": 1024}


def whitened(problem):
    """All detectors' strain in one vector, whose squared norm is an SNR²."""
    ifos = problem.interferometers
    return np.concatenate(
        [
            (i.frequency_domain_strain * np.sqrt(4 / i.duration / i.power_spectral_density_array))[i.frequency_mask]
            for i in ifos
        ]
    )


def merger(problem, k):
    return TIME + problem.interferometers[k].time_delay_from_geocenter(problem.truth["ra"], problem.truth["dec"], TIME)


def fitted(problem, signal):
    """The exact posterior of the whitened `signal`'s complex amplitude, under a flat prior. Its peak comes first."""
    rng, power = np.random.default_rng(0), np.vdot(signal, signal).real
    offsets = np.append(0, rng.standard_normal(200) + 1j * rng.standard_normal(200))
    factors = np.vdot(signal, whitened(problem)) / power + offsets / np.sqrt(power)
    return problem.truth | {
        "luminosity_distance": problem.truth["luminosity_distance"] / np.abs(factors),
        "phase": problem.truth["phase"] + np.angle(factors) / 2,
        "log_likelihood": -0.5 * np.abs(offsets) ** 2,
    }


def glitch_findings(record):
    return [(grade, text) for stage, grade, text in findings(record) if stage == "glitch"]


@pytest.mark.parametrize(("detectors", "k"), [(("H1", "L1"), 0), (("H1", "L1", "V1"), 1), (("L1",), 0)])
def test_what_the_fit_absorbed_is_given_back(detectors, k):
    problem = injection(20, detectors, noise_seed=None, **HEAVY)
    signal, time = whitened(problem), merger(problem, k) - 0.015
    add_sine_gaussian(problem.interferometers[k], 12, time, 60, 5)
    absorbed = abs(np.vdot(signal, whitened(problem) - signal)) / 20
    assert absorbed > 3.5
    record = checked(problem, fitted(problem, signal))
    found = record["glitch"]
    # 200 samples give the absorbed share to 10%, and the bank loses up to 6% of the SNR.
    assert found["gain"] == pytest.approx(12**2 - absorbed**2, rel=0.2)
    assert found["snr"] == pytest.approx(12, rel=0.15)
    assert found["shift"] == pytest.approx(absorbed, rel=0.25)
    assert found["frequency"] == pytest.approx(60, rel=0.15)
    ((grade, text),) = glitch_findings(record)
    assert (grade, found["kind"], found["detector"]) == ("failure", "glitch", detectors[k])
    assert text.startswith(f"{detectors[k]} has a glitch")
    assert float(re.search(r"GPS ([\d.]+),", text)[1]) == pytest.approx(time, abs=0.006)


@pytest.mark.parametrize(
    ("changes", "before"),
    [
        (HEAVY, -0.1),
        ({"chirp_mass": 7.0, "duration": 14, "rate": 1024}, 1.5),
        pytest.param({"chirp_mass": 2.0, "duration": 128, "rate": 1024}, 0.4, marks=pytest.mark.long),
    ],
)
def test_a_glitch_off_the_signals_track_is_a_warning(changes, before):
    problem = injection(noise_seed=None, **changes)
    signal = whitened(problem)
    add_sine_gaussian(problem.interferometers[1], 9, TIME - before, 200, 10)
    record = checked(problem, fitted(problem, signal))
    assert [grade for grade, _ in glitch_findings(record)] == ["warning"]
    assert record["glitch"]["detector"] == "L1"
    assert record["glitch"]["time"] == pytest.approx(TIME - before, abs=0.003)
    assert record["glitch"]["snr"] == pytest.approx(9, rel=0.07)


@pytest.mark.parametrize("late", [0.05, -0.12])
def test_a_detector_with_a_wrong_clock_disagrees(late):
    problem = injection(20, ("H1", "L1", "V1"), chirp_mass=10.0, duration=8, rate=1024)
    ifo = problem.interferometers[1]
    ifo.strain_data.frequency_domain_strain = ifo.frequency_domain_strain * np.exp(
        -2j * np.pi * ifo.frequency_array * late
    )
    record = checked(problem)
    ((grade, text),) = glitch_findings(record)
    assert (grade, record["glitch"]["kind"], record["glitch"]["detector"]) == ("failure", "disagreement", "L1")
    assert "do not agree" in text
    # Either the signal that is there, or the lack of the one that was fitted
    assert min(abs(record["glitch"]["time"] - merger(problem, 1) - offset) for offset in (0, late)) < 0.003


def test_a_loud_signal_in_one_detector_gets_the_benefit_of_the_doubt():
    problem = injection(80, ["L1"], noise_seed=None, **HEAVY)
    signal = whitened(problem)
    add_sine_gaussian(problem.interferometers[0], 12, merger(problem, 0) - 0.03, 60, 5)
    ((grade, text),) = glitch_findings(checked(problem, fitted(problem, signal)))
    assert grade == "warning"
    assert "cannot tell a glitch from" in text


@pytest.mark.parametrize(("chirp_mass", "expected"), [(150.0, "failure"), (25.0, "warning")])
def test_a_short_fit_that_no_other_detector_confirms_may_be_the_glitch(chirp_mass, expected):
    problem = injection(12, ["L1"], noise_seed=None, chirp_mass=chirp_mass, rate=1024)
    add_sine_gaussian(problem.interferometers[0], 10, TIME + 0.15, 80, 5)
    ((grade, text),) = glitch_findings(checked(problem))
    assert grade == expected
    assert (f"may itself be a glitch there, at GPS {merger(problem, 0):.3f}" in text) == (expected == "failure")


def test_a_few_samples_that_fit_a_peak_of_the_noise_do_not_make_it_a_glitch():
    problem = injection(4.5, ["L1"], noise_seed=None, **HEAVY | {"chirp_mass": 150.0})
    fits = np.arange(200) % 25 == 0  # which gives the overlap a variance near 1, as if the fit were free
    distances = problem.truth["luminosity_distance"] * np.where(fits, 1, 1e3)
    found = checked(problem, problem.truth | {"luminosity_distance": distances, "log_likelihood": 10.0 * fits})[
        "glitch"
    ]
    assert 0.5 * 4.5**2 < found["gain"] <= 4.5**2


@pytest.mark.parametrize(("snr", "kind"), [(5, "none"), (12, "disagreement")])
def test_detectors_can_disagree_only_on_a_signal_that_was_detected(snr, kind):
    problem = injection(snr, noise_seed=None, chirp_mass=10.0, duration=8, rate=1024)
    ifo = problem.interferometers[0]
    ifo.strain_data.frequency_domain_strain = ifo.frequency_domain_strain * (1 + 10 / snr)
    assert checked(problem)["glitch"]["kind"] == kind


def test_a_small_disagreement_that_could_be_coherent_is_no_failure():
    problem = injection(80, noise_seed=None, chirp_mass=150.0, rate=1024)
    for ifo, factor in zip(problem.interferometers, (1.14, 1.1), strict=True):
        ifo.strain_data.frequency_domain_strain = ifo.frequency_domain_strain * factor
    ((grade, text),) = glitch_findings(checked(problem))
    assert grade == "warning"
    assert text.startswith("H1 has a transient")


def test_a_psd_that_is_too_low_is_not_taken_for_a_glitch():
    problem = injection(rate=1024)
    scale_psd(problem.interferometers[0], 0.4)
    assert [stage for stage, _, _ in findings(checked(problem))] == ["noise"]


@pytest.mark.long
def test_the_threshold_bounds_the_gain_in_gaussian_noise():
    problem = injection(15, ["H1"], noise_seed=None, **HEAVY)
    ifo, signal, rng = problem.interferometers[0], whitened(problem), np.random.default_rng(2)
    strain, margins = ifo.frequency_domain_strain, []
    for _ in range(60):
        record_noise(ifo, rng, 0.4)
        ifo.strain_data.frequency_domain_strain = ifo.frequency_domain_strain + strain
        found = checked(problem, fitted(problem, signal))["glitch"]
        margins.append(found["gain"] - threshold(found["trials"], 1))
    # The bound allows 1 in 12 above 5, and 17 of 60 would have a chance under 1e-5. Neighbouring trials are correlated,
    # so the median lies a little below the bound's 1.4. Its standard error is 0.4.
    assert np.sum(np.array(margins) > 5) < 17
    assert -4 < np.median(margins) < 1.4


@pytest.mark.long
@pytest.mark.parametrize("snr", [0, 12])
def test_a_blip_under_gw150914_fails_the_run(shared_folder, snr):
    problem, time = reference_event("GW150914", shared_folder), 1126259462.41
    if snr:
        add_sine_gaussian(problem.interferometers[1], snr, time, 100, 3)
    priors = problem.priors()
    likelihood = MarginalizedRelativeBinningLikelihood(problem.interferometers, problem.generator(), priors)
    result = bilby.run_sampler(likelihood, priors, sampler="phenomx", nsamples=1000, seed=1, save=False)
    found = result.meta_data["likelihood"]["data_checks"]["glitch"]
    assert not found["warnings"]
    if snr:
        assert found["failures"].startswith("L1 has a glitch at GPS 1126259462.4")
        assert found["time"] == pytest.approx(time, abs=0.004)
    else:
        assert not found["failures"]
