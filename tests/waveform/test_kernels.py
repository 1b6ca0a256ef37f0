"""The interface for compiled callers, and the elementary functions."""

import numba
import numpy as np
import pytest
from waveform.lal_oracle import Binary, draw_binary, lal_polarizations

from bilby_phenomx.errors import InputError
from bilby_phenomx.waveform import amplitude, elementary, layout, phase
from bilby_phenomx.waveform.kernels import N_COEFFICIENTS, fill_coefficients, fill_mode, frequency_powers, model_table


def test_mode_is_the_face_on_plus_polarization_whatever_the_buffers_held():
    rng, hz = np.random.default_rng(5), np.geomspace(15, 2048, 101)
    for _ in range(100):
        binary = Binary(*draw_binary(rng, 18)[:4])
        c, real, imag = (np.full(size, np.nan) for size in (N_COEFFICIENTS, 101, 101))
        assert fill_coefficients(model_table({}), *binary[:4], 20.0, c)
        fill_mode(c, frequency_powers(hz), real, imag)
        np.testing.assert_allclose(real + 1j * imag, lal_polarizations(hz, binary, 20.0)[0], rtol=1e-6)


@pytest.mark.parametrize("position", range(5))
@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, -1.5])
def test_no_coefficients_outside_the_domain(position, value):
    arguments = [36.0, 12.0, 0.5, -0.3, 20.0]
    arguments[position] = value
    assert not fill_coefficients(model_table({}), *arguments, np.empty(N_COEFFICIENTS))


@pytest.mark.parametrize("hz", [[0, 20], [30, 20], [20, np.nan], [[20]]])
def test_powers_need_positive_ascending_frequencies(hz):
    with pytest.raises(InputError, match="ascending"):
        frequency_powers(hz)


@pytest.mark.long
def test_elementary_functions_match_numpy():
    rng = np.random.default_rng(6)
    x = rng.choice([-1, 1], 5000) * 10 ** rng.uniform(-8, 7, 5000)
    np.testing.assert_allclose([elementary.sincos(each) for each in x], np.c_[np.sin(x), np.cos(x)], rtol=0, atol=5e-16)
    np.testing.assert_allclose([elementary.arctan(each) for each in x], np.arctan(x), rtol=1e-15)
    x = rng.uniform(-700, 700, 5000)
    decay = numba.njit(lambda each: elementary.decay(each))
    np.testing.assert_allclose([decay(each) for each in x], np.exp(-x), rtol=1e-15)
    assert decay(1e4) == 0
    assert np.isnan(elementary.sincos(np.nan)).all()


@pytest.mark.parametrize(
    ("first", "powers", "with_log"),
    [(layout.INSPIRAL_PHASE, range(-5, 8), False), (layout.INSPIRAL_PHASE_LOGS, range(5), True)],
)
def test_every_term_of_the_inspiral_enters_the_phase_and_its_slope(first, powers, with_log):
    for power in powers:
        c, f = np.zeros(N_COEFFICIENTS), 0.004
        c[first + power], c[layout.F_LOW_JOIN] = 1.0, 0.02
        z = np.pi * (f + 1e-20j)  # a complex step gives the derivative to rounding
        term = z ** (power / 3) * (np.log(z) if with_log else 1)
        assert phase.phase_and_slope(c, f) == pytest.approx((term.real, term.imag / 1e-20), rel=1e-12, abs=0)


def test_every_term_of_the_inspiral_enters_the_amplitude():
    c = np.random.default_rng(7).uniform(1, 2, N_COEFFICIENTS)
    expected = np.polynomial.polynomial.polyval(0.3, c[layout.INSPIRAL_AMPLITUDE :][:10])
    assert amplitude.inspiral_amplitude(c, 0.3) == pytest.approx(expected, rel=1e-13)
