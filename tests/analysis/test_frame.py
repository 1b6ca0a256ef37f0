"""The detector frame changes neither the posterior nor the evidence."""

import bilby
import pandas as pd
import pytest
from scipy.stats import kstest

from bilby_phenomx.analysis.inference.detector_frame import in_detector_frame, to_sky_frame
from bilby_phenomx.analysis.ini.preflight import check_settings
from bilby_phenomx.analysis.ini.settings import read_settings
from bilby_phenomx.analysis.problem.build import build_problem


def problem_of(ini):
    settings = read_settings(ini)
    return build_problem(settings, check_settings(settings), 0)


def test_a_flat_likelihood_gives_back_the_users_prior(small_ini):
    problem = problem_of(small_ini({"deltaT": "0.02"}))  # narrower than the delays, where the frames differ most
    sampled = in_detector_frame(problem)
    stock = bilby.gw.GravitationalWaveTransient(
        problem.interferometers,
        problem.waveform_generator,
        reference_frame=sampled.reference_frame,
        time_reference=sampled.time_reference,
    )
    bilby.core.utils.random.seed(1)
    draws = pd.DataFrame(sampled.priors.sample(10_000)).to_dict("records")
    posterior = pd.DataFrame([row | stock.get_sky_frame_parameters(row) for row in draws]).assign(log_likelihood=0.0)
    result = bilby.result.Result(
        search_parameter_keys=sampled.priors.non_fixed_keys,
        priors=sampled.priors,
        posterior=posterior,
        **dict.fromkeys(("log_evidence", "log_bayes_factor", "log_evidence_err"), 0.0),
        meta_data={"likelihood": {}},
    )
    to_sky_frame(result, sampled, problem.priors)

    assert abs(result.log_bayes_factor) < 4.5 * result.log_evidence_err < 0.09
    assert sorted(result.search_parameter_keys) == sorted(problem.priors.non_fixed_keys)
    assert result.priors == problem.priors
    for name in ("ra", "dec", "geocent_time"):
        assert kstest(result.posterior[name], problem.priors[name].cdf).pvalue > 1e-5


@pytest.mark.parametrize(
    ("ini", "prior"),
    [
        ({"detectors": "[H1]"}, {}),
        ({}, {"ra": "2.0"}),
        ({}, {"dec": "Cosine(minimum=-1.5, maximum=0)"}),
        ({}, {"geocent_time": "TruncatedGaussian(mu=1126259462.4, sigma=0.1, minimum=1126259462, maximum=1126259463)"}),
    ],
)
def test_other_problems_keep_their_frame(small_ini, ini, prior):
    problem = problem_of(small_ini(ini, prior))
    assert in_detector_frame(problem) is problem
