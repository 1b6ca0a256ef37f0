"""NRTidalv2 and v3 on arrays, against LALSuite's frequency sequences, with nothing maximised."""

import numpy as np
import pytest
from waveform.lal_oracle import Binary, lal_polarizations

from bilby_phenomx._core import findings
from bilby_phenomx.errors import InputError
from bilby_phenomx.waveform import amplitude_and_phase, polarizations, tides, time_domain_polarizations
from bilby_phenomx.waveform.kernels import model_table
from bilby_phenomx.waveform.tidal_coefficients import tidal_table
from bilby_phenomx.waveform.tidal_model import TidalModel

V2, V3 = APPROXIMANTS = "IMRPhenomXAS_NRTidalv2", "IMRPhenomXAS_NRTidalv3"
BINARY, LAMBDAS = Binary(1.6, 1.2, 0.3, -0.2, 100, 0.4, 0.7), (300.0, 1200.0)


def ours(hz, binary, lambdas, approximant, reference=20.0, **options):
    options |= {"lambda_1": lambdas[0], "lambda_2": lambdas[1], "waveform_approximant": approximant}
    return np.array(polarizations(hz, *binary, reference_frequency=reference, **options))


def theirs(hz, binary, lambdas, approximant, reference=20.0, **variant):
    lambdas = {"TidalLambda1": lambdas[0], "TidalLambda2": lambdas[1]}
    return lal_polarizations(hz, binary, reference, approximant, **lambdas, **variant)


def errors(hz, binary, *arguments, **variant):
    """|Δh| over the |h| of the black holes, since h itself falls to zero; shape (n_freq,)."""
    difference = np.abs(ours(hz, binary, *arguments, **variant) - theirs(hz, binary, *arguments, **variant))
    scale = np.abs(polarizations(hz, *binary))
    return (difference / np.where(scale > 0, scale, 1e-100)).max(axis=0)


def coefficients(binary, lambdas, approximant=V3):
    model = TidalModel(model_table({}), tidal_table(approximant), 20.0, np.inf)
    return model.coefficients(np.array([*binary[:4], *lambdas], float))


def draw(rng):
    """Masses of 0.8 to 3 in either order, one of them up to 10 in a quarter; spins to 0.9; Λ to 5000, or 0."""
    masses = rng.uniform(0.8, 3, 2)
    if rng.random() < 0.25:
        masses[rng.integers(2)] = rng.uniform(3, 10)
    binary = Binary(*masses, *rng.uniform(-0.9, 0.9, 2), rng.uniform(10, 500), *rng.uniform(0, (np.pi, 2 * np.pi)))
    return binary, rng.uniform(0, 5000, 2) * (rng.random(2) < 0.9)


@pytest.mark.parametrize("count", [50, pytest.param(1000, marks=pytest.mark.long)])
@pytest.mark.parametrize("approximant", APPROXIMANTS)
def test_seeded_binaries(approximant, count):
    """Only where v3 holds its phase is the comparison cut short: LALSuite's hold depends on the grid."""
    rng, worst, held = np.random.default_rng(count), [], 0
    for _ in range(count):
        binary, lambdas = draw(rng)
        hz = np.geomspace(20, rng.choice([700, 6000]), 400)
        error = errors(hz, binary, lambdas, approximant, rng.choice([20.0, 50.0, 100.0]))
        hold = coefficients(binary, lambdas, approximant)[tides.F_HOLD] / binary.seconds
        held += hold < hz[-1]
        worst.append(error[hz < hold].max())
    print(f"{approximant}: median {np.median(worst):.1e}, largest {max(worst):.1e}; {held} of {count} with a hold")
    assert max(worst) < 1e-6
    assert held <= (0.15 * count if approximant == V3 else 0)


def test_the_hold_is_lalsuites_on_a_fine_grid():
    """LALSuite starts it up to a step early, so the two differ in proportion to the step."""
    rng, compared = np.random.default_rng(2), 0
    while compared < 12:
        binary, lambdas = draw(rng)
        t = coefficients(binary, lambdas)
        if t[tides.F_HOLD] < np.inf:
            hold = t[tides.F_HOLD] / binary.seconds
            hz = np.r_[20, hold + 1e-6 * np.arange(-50, 50), np.linspace(hold + 1e-3, 1.01 * t[tides.END_HZ], 200)]
            assert errors(hz, binary, lambdas, V3).max() < 1e-6
            compared += 1


@pytest.mark.parametrize("approximant", APPROXIMANTS)
@pytest.mark.parametrize(
    ("binary", "lambdas", "reference", "variant"),
    [
        (BINARY, (0.0, 0.0), 20.0, {}),
        (BINARY, (0.49, 0.51), 20.0, {}),
        (Binary(1.4, 1.4, 0.5, -0.5), (100.0, 900.0), 20.0, {}),
        (BINARY, LAMBDAS, 1800.0, {}),  # in v3's blend
        (BINARY, LAMBDAS, 3000.0, {}),  # beyond the taper
        (BINARY, LAMBDAS, 20.0, {"PhenomXInspiralPhaseVersion": 105, "PhenomXIntermediateAmpVersion": 105}),
    ],
)
def test_corners(approximant, binary, lambdas, reference, variant):
    assert errors(np.linspace(20, 4096, 1500), binary, lambdas, approximant, reference, **variant).max() < 1e-6


@pytest.mark.parametrize("end", [512.0, 4096.0])
def test_every_route_and_any_subset_of_a_band_give_one_waveform(end):
    rng, hz = np.random.default_rng(3), np.linspace(20, end, 1300)
    rows = np.array([[1.9, 1.6, 0.0, 0.1, 200, 4400], [1.2, 1.6, -0.2, 0.3, 1200, 300]])  # with a hold, and without
    options = {"waveform_approximant": V3, "lambda_1": rows[:, 4], "lambda_2": rows[:, 5], "reference_frequency": 20.0}
    whole = polarizations(hz, *rows.T[:4], **options)[0]
    subset = np.sort(rng.choice(1200, 30, replace=False))
    piece = polarizations(hz[subset], *rows.T[:4], end_frequency=end, **options)[0]
    np.testing.assert_allclose(piece, whole[:, subset], rtol=1e-9)
    amplitude, phase = amplitude_and_phase(hz, *rows.T[:4], **options)
    np.testing.assert_allclose(amplitude * np.exp(1j * phase), whole, rtol=1e-9)
    model = TidalModel(model_table({}), tidal_table(V3), 20.0, end)
    modes = model.modes(np.vstack([rows, [1.4, 1.4, 0, 0, -1, 0]]), tides.tidal_powers(hz))
    np.testing.assert_allclose(modes[:2], whole, rtol=1e-9)
    assert np.isnan(modes[2]).all()


def test_no_signal_is_moved_by_a_pole_in_silence():
    """The shift is measured against v2, which has no pole, from the slope of the phase at 100 Hz.

    Heavy bodies are left out: with Λ in the thousands, the two versions' merger frequencies are far apart.
    """
    rng, told = np.random.default_rng(4), []
    near = [(Binary(1.9, 1.6, chi, 0.8), (200, 4400)) for chi in (0.5, 0.69, 0.7022, 0.71, 0.9)]
    for binary, lambdas in near + [each for each in (draw(rng) for _ in range(400)) if max(each[0][:2]) < 3]:
        options = {"lambda_1": lambdas[0], "lambda_2": lambdas[1], "end_frequency": np.inf}
        with findings.collecting() as found:
            v2, v3 = (
                amplitude_and_phase([100, 100.001], *binary[:4], waveform_approximant=name, **options)[1]
                for name in APPROXIMANTS
            )
        told.append(any("pole" in finding.text for finding in found))
        assert told[-1] or abs(np.diff(v3 - v2)[0]) / (2 * np.pi * 0.001) < 0.15
    assert all(told[:5])
    assert sum(told[5:]) < 10


def test_the_time_domain_signal_is_whole_and_merges_at_zero():
    options = {"waveform_approximant": V3, "lambda_1": 300, "lambda_2": 1200, "reference_frequency": 20.0}
    times, plus, _ = time_domain_polarizations(*BINARY, minimum_frequency=200, sampling_frequency=8192, **options)
    assert abs(times[np.argmax(np.abs(plus))]) < 0.005
    hz = np.array([200.0, 500.0, 1500.0, 4096.0])
    spectrum = np.exp(-2j * np.pi * np.outer(hz[:3], times)) @ plus / 8192
    np.testing.assert_allclose(spectrum, theirs(hz, BINARY, LAMBDAS, V3)[0, :3], rtol=0.01)


@pytest.mark.parametrize("function", [polarizations, amplitude_and_phase])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"lambda_1": [300, -1]}, "lambda_1 is -1"),
        ({"lambda_2": np.nan}, "lambda_2 is nan"),
        ({"lambda_2": 1e300}, "overflow"),
        ({"chi_1": 1.1}, "chi_1"),
        ({"end_frequency": 0}, "end_frequency is 0"),
        ({"waveform_approximant": "IMRPhenomXAS"}, "has no tides"),
        ({"waveform_approximant": "IMRPhenomD_NRTidalv2"}, "IMRPhenomD_NRTidalv2"),
    ],
)
def test_bad_input_is_named(function, change, message):
    with pytest.raises(InputError, match=message):
        function([20.0, 100.0], **{"mass_1": 1.6, "mass_2": 1.2, "lambda_1": 300, "waveform_approximant": V3} | change)
