"""The reference problems against stock bilby, by the measure that comes with the reference posteriors."""

import bilby
import numpy as np
import pandas as pd
import pytest
from bilby.gw.conversion import lambda_1_lambda_2_to_lambda_tilde
from bilby_pipe.data_generation import DataGenerationInput, create_generation_parser
from bilby_pipe.main import parse_args
from problems import COMPARED, stock_posterior
from scipy.stats import ks_2samp

from bilby_phenomx.analysis import run_ini

pytestmark = pytest.mark.long


@pytest.fixture(scope="module", params=["GW150914", "GW151226", "HLV_injection", "GW170817"])
def event(request, reference_ini, tmp_path_factory):
    outdir = tmp_path_factory.mktemp(request.param)
    # The distances from this stock run are near their limits, so our own noise must add little.
    more = ["--sampler-kwargs", "{nsamples: 20000}"] if request.param == "GW170817" else []
    outcome = run_ini(reference_ini(request.param), ["--outdir", str(outdir), "--sampling-seed", "1", *more])
    assert outcome.failures == ()
    return bilby.read_in_result(str(outdir / "result" / f"{request.param}_result.hdf5"))


def test_agrees_with_stock_bilby(event, shared_folder):
    expected, ln_bayes_factor, _ = stock_posterior(event.label, shared_folder)
    distances = {name: ks_2samp(event.posterior[name], expected[name]).statistic for name in COMPARED}
    assert max(distances.values()) <= 0.06, distances
    if "lambda_tilde" in expected:  # just misses agreement (docs/validation.md); this only catches it getting worse
        assert ks_2samp(event.posterior["lambda_tilde"], expected["lambda_tilde"]).statistic < 0.08
    assert event.log_bayes_factor == pytest.approx(ln_bayes_factor, abs=0.5)
    assert len(event.posterior) >= 5000
    assert not event.meta_data["phenomx"]["handed_over"]


@pytest.mark.parametrize("event", ["GW170817"], indirect=True)
def test_gw170817_lies_within_the_published_intervals(event, shared_folder):
    published = pd.read_csv(shared_folder / "data/published/GW170817_LVC_low_spin.csv")
    masses = published["mass_1_source"], published["mass_2_source"]
    published["mass_ratio"] = masses[1] / masses[0]
    published["lambda_tilde"] = lambda_1_lambda_2_to_lambda_tilde(published["lambda_1"], published["lambda_2"], *masses)
    for name in "lambda_tilde", "mass_ratio":
        assert published[name].quantile(0.05) < event.posterior[name].median() < published[name].quantile(0.95)


def test_rows_have_the_likelihood_that_bilby_pipe_and_lalsuite_give(event, reference_ini):
    words = [str(reference_ini(event.label)), "--idx", "0", "--enforce-signal-duration", "False"]
    stock = DataGenerationInput(*parse_args(words, create_generation_parser()))
    likelihood = stock.likelihood
    rows = event.posterior[:20]
    expected = [likelihood.log_likelihood_ratio(row) for row in rows[list(stock.priors)].to_dict("records")]
    # A GPS time has steps of 2e-7 s, in which ln L changes by up to about 1e-3. LALSuite interpolates tides.
    np.testing.assert_allclose(rows["log_likelihood"], expected, rtol=0, atol=0.05 if "lambda_1" in rows else 5e-3)
    assert event.log_noise_evidence == pytest.approx(likelihood.noise_log_likelihood(), rel=1e-12)
    assert dict(event.priors) == dict(stock.priors)
