"""The data checks, on data whose faults are known."""

import re
from functools import partial

import bilby
import numpy as np
import pytest
from bilby.gw.source import lal_binary_black_hole
from noise_cases import add, add_glitch, checked, findings, record_noise, scale_psd
from problems import TIME, injection
from scipy.stats import gamma, norm

from bilby_phenomx._core.findings import collecting
from bilby_phenomx.likelihood import MarginalizedRelativeBinningLikelihood
from bilby_phenomx.likelihood.data_checks.power import Power

LIGHT = {"chirp_mass": 2.0, "mass_ratio": 0.9, "chi_1": 0.0, "chi_2": 0.0, "duration": 128, "rate": 1024}
ORDINARY, HEAVY = pytest.param({}, id="ordinary"), pytest.param({"chirp_mass": 150.0}, id="heavy")
LONG = pytest.param(LIGHT, id="long", marks=pytest.mark.long)


def recorded(roll_off, seed=0, extra=None):
    def prepare(interferometers):
        rng = np.random.default_rng(seed)
        for ifo in interferometers:
            record_noise(ifo, rng, roll_off, extra)

    return prepare


def only(record):
    (found,) = findings(record)
    return found


def quoted_ratio(text):
    return float(re.search(r"([\d.,e+-]+) times the power", text)[1].replace(",", ""))


@pytest.mark.parametrize("pixels", [10, 100, 10_000])
@pytest.mark.parametrize("sigmas", [-5, 5])
def test_significance_is_that_of_the_gamma_distribution(pixels, sigmas):
    found = gamma(pixels).isf(norm.sf(sigmas))
    # The signed root's bias is 1 / (3 √pixels).
    assert Power(found, pixels, pixels).sigmas == pytest.approx(sigmas, abs=0.4 / np.sqrt(pixels))


@pytest.mark.long
@pytest.mark.parametrize("roll_off", [None, 0.4, 1.0, 2.0])
def test_gaussian_noise_has_unit_power_and_the_stated_scatter_under_any_taper(roll_off):
    pulls, powers = [], []
    for seed in range(25):
        record = checked(injection(15, rate=1024, noise_seed=seed, prepare=roll_off and recorded(roll_off, seed)))
        assert findings(record) == []
        for measured in record["detectors"].values():
            pulls += list((measured["band_power"] - 1) / measured["band_error"])
            powers.append(measured["power"])
    assert np.mean(pulls) == pytest.approx(0, abs=4 / np.sqrt(len(pulls)))
    assert np.std(pulls) == pytest.approx(1, abs=4 / np.sqrt(2 * len(pulls)))
    assert np.mean(powers) == pytest.approx(1, abs=0.02)  # 4.5 standard errors under the longest taper


@pytest.mark.parametrize(
    ("factor", "grade"), [(1.4, "notice"), (0.7, "notice"), (2.4, "failure"), (0.4, "failure"), (1e-4, "failure")]
)
def test_a_scaled_psd_is_graded_by_size(factor, grade):
    problem = injection(prepare=recorded(1.0))
    scale_psd(problem.interferometers[1], 1 / factor)
    stage, found, text = only(checked(problem))
    assert (stage, found) == ("noise", grade)
    assert "L1" in text
    assert quoted_ratio(text) == pytest.approx(factor, rel=0.1)
    if grade == "notice":  # widths go as the PSD's square root
        share, side = re.search(r"(\d+)% too (\w+)", text).groups()
        assert int(share) * {"wide": 1, "narrow": -1}[side] == pytest.approx(100 * (factor**-0.5 - 1), abs=4)


def test_an_asd_taken_for_a_psd_is_not_taken_for_zero_noise():
    problem = injection(100)
    for ifo in problem.interferometers:
        curve = ifo.power_spectral_density
        ifo.power_spectral_density = type(curve)(frequency_array=curve.frequency_array, psd_array=curve.asd_array)
    found = findings(checked(problem))
    assert [grade for _, grade, _ in found] == ["failure", "failure"]
    assert "not the ASD" in found[0][2]


def test_one_bad_band_is_not_hidden_by_the_rest():
    problem = injection()
    scale_psd(problem.interferometers[0], 0.25, 45, 91)
    scale_psd(problem.interferometers[0], 0.7, 91.1)
    with collecting() as reported:
        record = checked(problem)
    found = {grade: text for _, grade, text in findings(record)}
    assert [(finding.grade, finding.text) for finding in reported] == list(found.items())
    lowest, excess = record["detectors"]["H1"]["band_edges"][:-1], record["detectors"]["H1"]["band_excess"]
    assert list(excess) == [0 if frequency < 45 else 2 if frequency < 91 else 1 for frequency in lowest]
    assert not record["detectors"]["L1"]["band_excess"].any()
    assert found["failure"].startswith("From 45 to 91 Hz, H1")
    assert quoted_ratio(found["failure"]) == pytest.approx(4, rel=0.25)
    assert quoted_ratio(found["notice"]) == pytest.approx(1 / 0.7, rel=0.1)


@pytest.mark.parametrize(
    ("frequency", "power", "grade"), [(700, 1e4, "notice"), (60, 60, "notice"), (60, 1e4, "failure")]
)
def test_a_line_is_listed_apart_and_fails_only_where_the_signal_is(frequency, power, grade):
    problem = injection()
    ifo = problem.interferometers[0]
    add(ifo, np.sqrt(power) * (ifo.frequency_array == frequency))
    record = checked(problem)
    assert only(record)[:2] == ("noise", grade)
    assert f"H1 has narrow lines that its PSD lacks: {frequency}.0 Hz" in only(record)[2]
    assert list(record["detectors"]["H1"]["line_frequencies"]) == [frequency]


@pytest.mark.parametrize(
    ("frequency", "amplitude", "roll_off", "grade"),
    [(3.3, 1e-18, 0.2, "warning"), (11.3, 6e-19, 0.4, "failure"), (11.3, 6e-19, 0.05, "failure")],
)
def test_a_short_taper_leaks_a_tone_that_a_long_one_keeps_out(frequency, amplitude, roll_off, grade):
    def found(roll_off):
        prepare = recorded(roll_off, extra=lambda times: amplitude * np.sin(2 * np.pi * frequency * times + 1))
        problem = injection(detectors=["H1"], prepare=prepare)
        return findings(checked(problem))

    assert found(1.0) == []
    _, worst, text = found(roll_off)[0]
    assert worst == grade
    assert f"{roll_off} s taper" in text
    assert "tukey-roll-off = 1.0" in text


def test_a_glitch_beside_the_signal_is_given_its_time():
    problem = injection()
    add_glitch(problem.interferometers[1], 50, TIME + 1)
    stage, grade, text = findings(checked(problem))[0]
    assert (stage, grade) == ("noise", "failure")
    assert float(re.search(r"GPS ([\d.]+)\.", text)[1]) == pytest.approx(TIME + 1, abs=0.13)


@pytest.mark.parametrize("changes", [{}, {"chirp_mass": 7.0, "duration": 16}])
def test_a_glitch_on_the_signal_fails_the_residual(changes):
    problem = injection(**changes)
    add_glitch(problem.interferometers[0], 22, TIME - 0.03)
    record = checked(problem)
    stage, grade, text = findings(record)[0]
    assert (stage, grade) == ("residual", "failure")
    assert "H1" in text
    edges, excess = record["detectors"]["H1"]["band_edges"], record["detectors"]["H1"]["band_excess_on_signal"]
    assert excess[np.searchsorted(edges, 100) - 1] == 2
    assert not excess[edges[:-1] > 300].any()


@pytest.mark.parametrize("snr", [0, 3, 30, 1000])
@pytest.mark.parametrize("changes", [ORDINARY, HEAVY, LONG])
def test_zero_noise_is_recognised(snr, changes):
    record = checked(injection(snr, noise_seed=None, **changes))
    assert all(measured["noiseless"] for measured in record["detectors"].values())
    # With no signal in the data, the "true" one of SNR 8 is the residual.
    assert [found for found in findings(record) if snr or found[0] == "noise"] == []


@pytest.mark.parametrize("changes", [ORDINARY, HEAVY, LONG])
def test_a_loud_signal_is_no_fault(changes):
    record = checked(injection(1000, **changes))
    assert findings(record) == []
    assert not any(measured["noiseless"] for measured in record["detectors"].values())


def test_notches_and_different_bands_are_no_fault():
    def prepare(interferometers):
        interferometers[0].strain_data.notch_list = [(55, 65), (200, 420)]
        interferometers[0].strain_data._frequency_mask_updated = False
        interferometers[1].minimum_frequency, interferometers[1].maximum_frequency = 40, 48

    record = checked(injection(prepare=prepare))
    assert findings(record) == []
    assert list(record["detectors"]["L1"]["band_edges"]) == pytest.approx([40, 48], abs=0.3)


@pytest.mark.parametrize("noise_seed", [None, 1])
def test_higher_harmonics_are_blamed_on_the_model_and_not_on_the_psd(noise_seed):
    changes = {"chirp_mass": 20.0, "mass_ratio": 0.125, "theta_jn": 1.4, "duration": 8, "rate": 1024}
    problem = injection(100, noise_seed=noise_seed, **changes)
    generator = partial(problem.generator, lal_binary_black_hole)
    whole, dominant = (
        generator(waveform_approximant=name).frequency_domain_strain(dict(problem.truth))
        for name in ("IMRPhenomXHM", "IMRPhenomXAS")
    )
    left = {}
    for ifo in problem.interferometers:
        extra = ifo.get_detector_response({key: whole[key] - dominant[key] for key in whole}, problem.truth)
        ifo.strain_data.frequency_domain_strain = ifo.frequency_domain_strain + extra
        left[ifo.name] = np.sqrt(ifo.optimal_snr_squared(extra).real)
    record = checked(problem)
    assert record["glitch"]["kind"] == "coherent"
    found = findings(record)[:-1]
    assert {stage for stage, _, _ in found} == {"residual"}
    if noise_seed is None:
        assert [(grade, text.split(" of the")[0]) for _, grade, text in found] == [
            ("warning", f"The best fit leaves an SNR of {snr:.1f}") for snr in left.values()
        ]
    else:
        assert found[0][1] == "failure"


@pytest.mark.parametrize("changes", [ORDINARY, LONG])
def test_the_trace_is_bilbys_whitened_strain(changes):
    problem = injection(40, noise_seed=None, **changes)
    record = checked(problem)
    axis = record["trace"]
    for ifo in problem.interferometers:
        curves = record["detectors"][ifo.name]
        times = (
            axis["merger_time"] - ifo.start_time + axis["first_time"] + axis["step"] * np.arange(len(curves["strain"]))
        )
        passed = ifo.frequency_mask & (ifo.frequency_array < 0.875 * axis["highest_frequency"])
        whitened = ifo.whitened_frequency_domain_strain[passed]
        expected = [np.real(whitened @ np.exp(2j * np.pi * ifo.frequency_array[passed] * t)) for t in times[::5]]
        # The edge of the band is soft in one, and sharp in the other.
        assert np.corrcoef(expected, curves["strain"][::5])[0, 1] > 0.97
        np.testing.assert_allclose(curves["median"], curves["strain"], atol=0.02 * curves["strain"].max())
        assert len(times) <= 480


def test_the_trace_is_in_standard_deviations():
    records = [checked(injection(0, noise_seed=seed)) for seed in range(10)]
    strain = [measured["strain"] for record in records for measured in record["detectors"].values()]
    assert np.std(np.concatenate(strain)) == pytest.approx(1, abs=0.06)  # 2,500 independent points


@pytest.mark.long
def test_a_likelihood_checks_its_data_before_any_sampling(messages):
    problem = injection(rate=1024)
    scale_psd(problem.interferometers[0], 0.3)
    likelihood = MarginalizedRelativeBinningLikelihood(problem.interferometers, problem.generator(), problem.priors())
    record = likelihood.meta_data["data_checks"]
    assert "The PSD does not describe this strain" in record["noise"]["failures"]
    assert messages(40) == [record["noise"]["failures"]]
    assert "residual" not in record


def test_the_check_leaves_bilbys_random_numbers_alone():
    problem = injection()
    state = bilby.core.utils.random.rng.bit_generator.state
    checked(problem)
    assert bilby.core.utils.random.rng.bit_generator.state == state
