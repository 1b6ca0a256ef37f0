"""Steps that several of the likelihood's tests share."""

import bilby
import numpy as np
import pandas as pd
from bilby.gw.detector.calibration import CubicSpline
from bilby.gw.prior import CalibrationPriorDict
from problems import TRUTH
from scipy.special import logsumexp

from bilby_phenomx.likelihood import MarginalizedRelativeBinningLikelihood, RelativeBinningLikelihood


def binned(problem, priors=None, generator=None, **options):
    priors = problem.priors() if priors is None else priors
    return RelativeBinningLikelihood(
        problem.interferometers, generator or problem.generator(), priors=priors, **options
    )


def marginalized(problem, priors=None, generator=None, **options):
    priors = problem.priors() if priors is None else priors
    generator = generator or problem.generator()
    return MarginalizedRelativeBinningLikelihood(problem.interferometers, generator, priors, **options)


def typical_points(problem, size=40, priors=None, generator=None):
    """Full points spread as the posterior, from a search with another seed than the likelihood under test has."""
    likelihood = marginalized(problem, priors, generator, seed=99, tolerance=0.1)
    rng = np.random.default_rng(0)
    points = pd.DataFrame(likelihood.search_samples()).iloc[rng.permutation(192)[:size]]
    points = points.assign(**likelihood.complete_samples(points, rng))
    return points[[key for key in points if key in TRUTH or key.startswith("recalib_")]].to_dict("records")


def assert_agrees(likelihood, exact, points, tolerance=0.01):
    errors = np.array([likelihood.log_likelihood_ratio(p) - exact.log_likelihood_ratio(dict(p)) for p in points])
    assert np.sqrt(np.mean(errors**2)) <= tolerance
    assert np.abs(errors).max() <= 5 * tolerance


def add_splines(problem, sigma, nodes=4):
    """Give each detector a calibration spline, and the problem its priors."""
    for ifo in problem.interferometers:
        ifo.calibration_model = CubicSpline(f"recalib_{ifo.name}_", 20, 1024, nodes)
        problem.prior_entries |= CalibrationPriorDict.constant_uncertainty_spline(
            sigma, sigma, 20, 1024, nodes, ifo.name
        )
    return problem


def sample(likelihood, priors, **options):
    return bilby.run_sampler(likelihood, priors, **({"sampler": "phenomx", "save": False, "seed": 1} | options))


def neighbours(point, size):
    """Points that differ only in their last digits, and so have the same L but independent estimates."""
    return point | {"chirp_mass": point["chirp_mass"] * (1 + 1e-14 * np.arange(size))}


def log_mean(values):
    ratios = np.exp(values - values.max())
    return logsumexp(values) - np.log(len(values)), ratios.std() / ratios.mean() / np.sqrt(len(values))
