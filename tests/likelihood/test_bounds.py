import logging

import numpy as np
import pandas as pd
import pytest
from bilby.core.prior import PriorDict, Uniform
from likelihood.checks import marginalized, sample
from problems import injection

from bilby_phenomx.likelihood.prior_edges import bound_warnings


@pytest.mark.parametrize(
    ("name", "low", "high", "expected"),
    [
        ("chirp_mass", 20, 40, []),
        ("chirp_mass", 29, 40, ["lower bound of chirp_mass, 29"]),
        ("luminosity_distance", 20, 31, ["upper bound of luminosity_distance, 31"]),
        ("geocent_time", 29.5, 30.5, ["lower bound of geocent_time, 29.5", "upper bound of geocent_time, 30.5"]),
        ("mass_ratio", 20, 30, []),
    ],
)
def test_a_cut_gaussian_is_noticed(name, low, high, expected):
    values = np.random.default_rng(0).normal(30, 1, 8000)
    posterior = pd.DataFrame({name: values[(values > low) & (values < high)]})
    warnings = bound_warnings(posterior, PriorDict({name: Uniform(low, high)}))
    assert len(warnings) == len(expected)
    assert all(part in warning for part, warning in zip(expected, warnings, strict=True))


@pytest.mark.long
def test_a_script_is_warned_too(messages):
    problem = injection(rate=1024)
    priors = problem.priors(chirp_mass=Uniform(20, 27.5))
    sample(marginalized(problem, priors), priors, nsamples=1000)
    assert sum("upper bound of chirp_mass, 27.5" in text for text in messages(logging.WARNING)) == 1
