"""Likelihoods that a release pickled, each with points and the ln L that it gave for them."""

import lzma
import pickle

import numpy as np
import pytest
from scipy.interpolate import BSpline

from bilby_phenomx._core.findings import collecting


@pytest.fixture(autouse=True)
def _splines_of_a_later_scipy(monkeypatch):
    """The pickles hold bilby's priors with splines of scipy 1.17, which renamed `t` and `c` to `_t` and `_c`."""

    def restore(spline, state):
        vars(spline).update({key.lstrip("_"): value for key, value in state.items()})

    if not hasattr(BSpline, "t"):
        monkeypatch.setattr(BSpline, "__setstate__", restore, raising=False)


@pytest.mark.parametrize("name", ["marginalized", "binned_with_curves", "binned_with_lalsuite"])
def test_it_is_built_again_and_gives_the_same_values(checkout, name):
    stored = checkout / f"tests/stored/0.1.0/likelihood_{name}.pickle.xz"
    with collecting() as found:
        likelihood, marginalized, points, expected = pickle.loads(lzma.decompress(stored.read_bytes()))
    assert any("is built again" in finding.text for finding in found)
    assert likelihood.marginalized_parameters == marginalized
    errors = likelihood.log_likelihood_ratio_batch(points) - expected
    # Another processor draws other Monte Carlo points, whose scatter is 0.07, and places other bins.
    assert np.sqrt(np.mean(errors**2)) < (0.2 if name == "marginalized" else 0.02)
    assert abs(errors.mean()) < 0.05


@pytest.mark.long
def test_a_precessing_likelihood_gives_the_same_values(checkout):
    stored = checkout / "tests/stored/0.2.0/likelihood_precessing.pickle.xz"
    likelihood, marginalized, points, expected = pickle.loads(lzma.decompress(stored.read_bytes()))
    assert likelihood.marginalized_parameters == marginalized
    errors = likelihood.log_likelihood_ratio_batch(points) - expected
    # If a later release builds it again, it draws other Monte Carlo points.
    assert np.sqrt(np.mean(errors**2)) < 0.3 and abs(errors.mean()) < 0.1
