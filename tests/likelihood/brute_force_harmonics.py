"""The integrand of `brute_force.extrinsic_integral` for higher modes and precession, from bilby's full grid alone.

No mode array is used. The polarizations are trigonometric polynomials in the phase, and for aligned spins in the
inclination too, so bilby's waveforms at a few evenly spaced values give them everywhere.
"""

import numpy as np
from bilby.core.prior import DeltaFunction
from bilby.gw.source import lal_binary_black_hole
from bilby.gw.utils import greenwich_mean_sidereal_time
from likelihood.brute_force import LIGHT, NEGLIGIBLE, antenna_patterns, direction, tabulated
from scipy.interpolate import CubicSpline

ORDERS = np.arange(1, 5)
N_PHASES = 160  # nodes 1.6 standard deviations apart at an SNR of 20, where the trapezoidal rule errs by 1e-3
NODES = 2 * np.pi * np.arange(9) / 9


def _parts(problem, point, inclinations):
    """The coefficient of e^(imφ) in each polarization at each inclination, shape (m, inclination × 2, f)."""
    generator, phases = problem.generator(lal_binary_black_hole), 2 * np.pi * np.arange(5) / 5
    views = [
        {"luminosity_distance": 1.0, "theta_jn": iota, "phase": phase} for phase in phases for iota in inclinations
    ]
    strains = [generator.frequency_domain_strain(point | view) for view in views]
    strains = np.array([[strain["plus"], strain["cross"]] for strain in strains]).reshape(5, 2 * len(inclinations), -1)
    parts = np.fft.fft(strains, axis=0) / 5
    assert np.abs(parts[0]).max() < 1e-3 * np.abs(parts).max()
    return parts[ORDERS]


def _products(problem, parts, mixes, samples):
    """Z_m, shape (point, m), and N_mm', shape (point, m, m')."""
    detectors, time, dec = problem.interferometers, samples["geocent_time"], samples["dec"]
    longitude = samples["ra"] - greenwich_mean_sidereal_time(time[0]) % (2 * np.pi)
    towards = direction(samples["ra"], dec, time[0])
    overlap, norm = np.zeros((len(time), 4), complex), np.zeros((len(time), 16), complex)
    for ifo in detectors:
        weights = ifo.frequency_mask * 4 / ifo.duration / ifo.power_spectral_density_array
        arrival = time - detectors.start_time - ifo.vertex @ towards / LIGHT
        grid = np.arange(arrival.min() - 1e-3, arrival.max() + 1e-3, 1 / 8192)
        delays = np.exp(2j * np.pi * np.outer(ifo.frequency_array, grid))
        series = CubicSpline(grid, (parts.conj() * weights * ifo.frequency_domain_strain) @ delays, axis=2)
        gram = np.einsum("maf,nbf->abmn", parts.conj() * weights, parts, optimize=True).reshape(parts.shape[1], -1)
        plus, cross = antenna_patterns(ifo, longitude, dec)
        pattern = (plus + 1j * cross) * np.exp(-2j * samples["psi"])
        shares = (mixes[:, :, None] * np.column_stack([pattern.real, pattern.imag])[:, None]).reshape(len(time), -1)
        for part in np.array_split(np.arange(len(time)), len(time) // 2000 + 1):
            overlap[part] += np.einsum("mai,ia->im", series(arrival[part]), shares[part])
            norm[part] += np.einsum("ibx,ib->ix", (shares[part] @ gram).reshape(len(part), -1, 16), shares[part])
    return overlap, norm.reshape(-1, 4, 4)


def log_likelihoods(problem, priors, point, samples):
    """ln of L's mean over distance and phase. The inclination is the point's, if it has one."""
    if "theta_jn" in point:
        parts, mixes = _parts(problem, point, [point["theta_jn"]]), np.ones((len(samples["ra"]), 1))
    else:
        offsets = samples["theta_jn"][:, None] - NODES
        parts, mixes = _parts(problem, point, NODES), (1 + 2 * sum(np.cos(n * offsets) for n in range(1, 5))) / 9
    overlap, norm = _products(problem, parts, mixes, samples)
    phase, distance = priors["phase"], priors["luminosity_distance"]
    phases = [phase.peak] if isinstance(phase, DeltaFunction) else 2 * np.pi * np.arange(N_PHASES) / N_PHASES
    turns = np.exp(1j * np.outer(ORDERS, phases))
    overlap = (overlap @ turns.conj()).real
    norm = (norm.reshape(-1, 16) @ (turns.conj()[:, None] * turns).reshape(16, -1)).real
    if isinstance(distance, DeltaFunction):
        values = overlap / distance.peak - norm / (2 * distance.peak**2)
    else:
        best = np.maximum(overlap, 0) ** 2 / (2 * norm)
        relevant, values = best > best.max() - NEGLIGIBLE, np.full(best.shape, -np.inf)
        values[relevant] = tabulated(overlap[relevant], norm[relevant], distance, False)
    with np.errstate(divide="ignore"):
        return values.max() + np.log(np.exp(values - values.max()).mean(axis=1))
