"""A model of several harmonics, added as one class, against bilby's exact likelihood of the same model."""

import lal
import numpy as np
import pandas as pd
import pytest
from bilby.core.prior import Uniform
from bilby.gw import GravitationalWaveTransient
from likelihood.brute_force import distance_from_weighted, over_distance_and_phase
from likelihood.checks import add_splines, assert_agrees, binned
from problems import injection
from scipy.special import logsumexp

from bilby_phenomx.errors import InputError, UnsupportedPriorError
from bilby_phenomx.likelihood.signal import templates
from bilby_phenomx.likelihood.signal.parameters import stack
from bilby_phenomx.likelihood.signal.templates.interface import QUADRUPOLE, Component, Templates

MODES = ((2, 2), (2, 1), (3, 3))


def newtonian_mode(frequencies, mass_1, mass_2, m):
    """The stationary phase of a Newtonian inspiral at 1 Mpc, with harmonics that are a third as strong as m = 2."""
    chirp_time = (mass_1 * mass_2) ** 0.6 / (mass_1 + mass_2) ** 0.2 * lal.MTSUN_SI
    phase = m / 2 * 3 / 128 * (2 * np.pi * chirp_time * frequencies / m) ** (-5 / 3)
    size = 2.5e-21 * (frequencies / 100) ** (-7 / 6) * np.exp(-((frequencies / (100 * m)) ** 2))
    return size * (1 if m == 2 else (mass_1 - mass_2) / (mass_1 + mass_2)) * np.exp(-1j * phase)


def inspiral(frequency_array, mass_1, mass_2, luminosity_distance, theta_jn, phase, **arguments):
    """The polarizations, from LAL's spin-weighted spherical harmonics."""
    plus, cross = np.zeros((2, len(frequency_array)), complex)
    band = frequency_array >= 20
    for ell, m in MODES:
        up, down = (lal.SpinWeightedSphericalHarmonic(theta_jn, 0, -2, ell, sign * m).real for sign in (1, -1))
        scale = {(2, 2): np.sqrt(4 * np.pi / 5), (2, 1): np.sqrt(4 * np.pi / 5), (3, 3): -np.sqrt(32 * np.pi / 21)}
        mode = scale[ell, m] * newtonian_mode(frequency_array[band], mass_1, mass_2, m) * np.exp(1j * m * phase)
        plus[band] += (up + (-1) ** ell * down) * mode / luminosity_distance
        cross[band] += -1j * (up - (-1) ** ell * down) * mode / luminosity_distance
    return {"plus": plus, "cross": cross}


class InspiralTemplates(Templates):
    keys = ("mass_1", "mass_2")
    components = (QUADRUPOLE, Component(1, 1, (1.0,), (0.0, 1.0)), Component(3, 1, (1.0, 0.0, 1.0), (0.0, 2.0)))

    @classmethod
    def serves(cls, generator, precessing):
        return generator.frequency_domain_source_model is inspiral

    def binaries(self, converted):
        return stack(converted, self.keys)

    def evaluate(self, binaries_n, positions=None):
        frequencies = self.band.frequencies_f[slice(None) if positions is None else positions]
        return np.stack([newtonian_mode(frequencies, *binaries_n.T[..., None], m) for _, m in MODES], axis=1)

    def polarizations(self, binary, distance, iota, phase):
        return np.array(list(inspiral(self.band.frequencies_f, *binary, distance, iota, phase).values()))


@pytest.fixture(autouse=True)
def _registered(monkeypatch):
    monkeypatch.setattr(templates, "KINDS", [InspiralTemplates, *templates.KINDS])


@pytest.fixture
def problem():
    problem = injection(0, rate=1024, mass_ratio=0.4, theta_jn=1.1, chirp_mass_range=(27, 29))
    problem.truth["luminosity_distance"] = 400.0
    problem.prior_entries |= {"chi_1": 0.0, "chi_2": 0.0, "mass_ratio": Uniform(0.3, 0.6)}
    problem.prior_entries["luminosity_distance"] = Uniform(100, 2000)
    polarizations = problem.generator(inspiral).frequency_domain_strain(dict(problem.truth))
    for ifo in problem.interferometers:
        ifo.strain_data.frequency_domain_strain += ifo.get_detector_response(polarizations, problem.truth)
    return problem


def nearby(problem, size):
    rng = np.random.default_rng(0)
    widths = {"chirp_mass": 0.02, "mass_ratio": 0.01, "theta_jn": 0.05, "phase": 0.05, "geocent_time": 1e-4}
    widths |= {key: 0.02 for key in problem.prior_entries if key.startswith("recalib_")}
    return [
        problem.truth | {k: problem.truth.get(k, 0) + x * rng.normal() for k, x in widths.items()} for _ in range(size)
    ]


@pytest.mark.parametrize("calibration", [False, True])
def test_binned_and_exact_values_are_bilbys(problem, calibration):
    if calibration:
        add_splines(problem, 0.03)
    likelihood, points = binned(problem, generator=problem.generator(inspiral)), nearby(problem, 20)
    exact = GravitationalWaveTransient(problem.interferometers, problem.generator(inspiral))
    assert exact.log_likelihood_ratio(dict(points[0])) > 50
    assert_agrees(likelihood, exact, points)
    checked = likelihood.check_samples(pd.DataFrame(points))
    np.testing.assert_allclose(checked["log_likelihood"], [exact.log_likelihood_ratio(p) for p in points], atol=1e-3)


@pytest.mark.long
def test_phase_and_distance_against_quadrature(problem):
    flags = {"phase_marginalization": True, "distance_marginalization": True}
    likelihood = binned(problem, generator=problem.generator(inspiral), **flags)
    exact = GravitationalWaveTransient(problem.interferometers, problem.generator(inspiral))
    phases, products = (np.arange(1000) + 0.5) * 2 * np.pi / 1000, []
    for phase in phases:
        point = problem.truth | {"phase": phase, "luminosity_distance": 1.0}
        polarizations = exact.waveform_generator.frequency_domain_strain(point)
        snrs = [exact.calculate_snrs(polarizations, ifo, parameters=point) for ifo in problem.interferometers]
        products.append([sum(x.d_inner_h.real for x in snrs), sum(x.optimal_snr_squared.real for x in snrs)])
    terms = over_distance_and_phase(*np.transpose(products), problem.prior_entries["luminosity_distance"], False)
    assert likelihood.log_likelihood_ratio(problem.truth) == pytest.approx(logsumexp(terms) - np.log(1000), abs=0.01)
    # The odd harmonics tell φ from φ + π. 600 draws exceed a distance of 0.1 once in 10⁵.
    drawn = likelihood.complete_samples(pd.DataFrame([problem.truth] * 600), np.random.default_rng(0))
    assert distance_from_weighted(drawn["phase"], phases + np.pi / 1000, np.exp(terms - terms.max())) < 0.1


def test_a_wrong_decomposition_is_refused(problem, monkeypatch):
    wrong = (*InspiralTemplates.components[:2], InspiralTemplates.components[2]._replace(m=4))
    monkeypatch.setattr(InspiralTemplates, "components", wrong)
    with pytest.raises(InputError, match="more than its 3 components"):
        binned(problem, generator=problem.generator(inspiral))


def test_integrals_that_need_one_harmonic_are_refused(problem):
    generator = problem.generator(inspiral)
    with pytest.raises(UnsupportedPriorError, match=r"The time.*m = \[2, 1, 3\]"):
        binned(problem, generator=generator, time_marginalization=True)
    with pytest.raises(UnsupportedPriorError, match=r"multiple of 6\.283"):
        binned(problem, problem.priors(phase=Uniform(0, np.pi)), generator, phase_marginalization=True)
