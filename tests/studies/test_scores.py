"""Scores of posteriors whose answers are known."""

import bilby
import numpy as np
import pytest
from scipy import stats

from bilby_phenomx.studies.scores import angle_periods, score

NORMAL = stats.norm.ppf((np.arange(20000) + 0.5) / 20000)


@pytest.mark.parametrize(("centre", "width"), [(20.0, 0.1), (1126259462.4, 1e-3)])
def test_a_gaussian(centre, width):
    found = score(centre + width * NORMAL, centre - 1.5 * width)
    assert (found["bias"], found["quantile"]) == pytest.approx((1.5, stats.norm.cdf(-1.5)), rel=2e-3)
    assert found["width"] == pytest.approx(width, rel=1e-3)
    interval = np.array([found["lower"], found["median"], found["upper"]])
    np.testing.assert_allclose((interval - centre) / width, [-1.645, 0, 1.645], atol=2e-3)


def test_a_peak_across_the_ends_of_an_angle_is_one_peak():
    found = score((0.05 + 0.1 * NORMAL) % (2 * np.pi), 2 * np.pi - 0.05, period=2 * np.pi)
    assert (found["bias"], found["width"]) == pytest.approx((1, 0.1), rel=1e-3)
    # The quantile is still counted from 0, as a P–P test needs.
    assert found["quantile"] == pytest.approx(stats.norm.sf(-0.5) + stats.norm.cdf(-1), abs=1e-3)


@pytest.mark.parametrize(
    ("model", "psi", "phase"),
    [("IMRPhenomD", 0.5, 0.5), ("IMRPhenomPv2", 0.5, 0.5), ("IMRPhenomXHM", 1, 2), ("IMRPhenomXPHM", 1, 2)],
)
def test_angles_are_folded_only_for_a_single_harmonic(model, psi, phase):
    source = bilby.gw.source.lal_binary_black_hole
    generator = bilby.gw.WaveformGenerator(2, 512, 0, source, waveform_arguments={"waveform_approximant": model})
    binary = {"mass_1": 40, "mass_2": 39, "chi_1": 0.1, "chi_2": 0, "luminosity_distance": 1e3, "theta_jn": 0.3}
    periods = angle_periods(generator, binary | {"phase": 1.0})
    assert periods == {"ra": 2 * np.pi, "psi": psi * np.pi, "phase": phase * np.pi}


def test_a_fixed_parameter_has_no_bias_and_no_quantile():
    found = score(0.3 + 1e-17 * NORMAL + np.spacing(0.3) * (NORMAL > 0), 0.2)
    assert np.isnan([found["bias"], found["quantile"]]).all()
