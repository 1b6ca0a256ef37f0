"""Integrals of the exact likelihood by brute force, from LALSuite's waveform and bilby's detectors alone."""

import numpy as np
from bilby.core.prior import DeltaFunction
from bilby.gw.source import lal_binary_black_hole
from bilby.gw.utils import greenwich_mean_sidereal_time
from scipy.interpolate import RectBivariateSpline
from scipy.spatial import KDTree
from scipy.special import i0e, logsumexp
from scipy.stats import multivariate_t

LIGHT = 299792458.0
SERIES_RATE = 2**18  # linear interpolation at this rate errs by 1e-6 at 100 Hz
NEGLIGIBLE = 25
N_CLOUDS = 200
ANGLES_AND_TIME = ("ra", "dec", "geocent_time", "theta_jn", "psi")


def matched_filter(ifo, strain):
    """A function of arrival time, from the segment's start, that gives ⟨h|d⟩; and ⟨h|h⟩."""
    weights = ifo.frequency_mask * 4 / ifo.duration / ifo.power_spectral_density_array
    size = int(SERIES_RATE * ifo.duration)
    series = np.fft.ifft(weights * np.conj(strain) * ifo.frequency_domain_strain, size) * size

    def at(times):
        index, fraction = np.divmod(times * SERIES_RATE, 1)
        return series[index.astype(int)] * (1 - fraction) + series[index.astype(int) + 1] * fraction

    return at, float(weights @ np.abs(strain) ** 2)


def over_distance_and_phase(overlap, norm, distance_prior=None, over_phase=True, nodes=3000):
    """ln of the mean of exp(Re(overlap e^(−2iφ))/d − norm/2d²), by the midpoint rule in ln d."""
    distances, log_weights = np.ones(1), np.zeros(1)
    if distance_prior is not None:
        edges = np.geomspace(max(distance_prior.minimum, 1e-4 * distance_prior.maximum), distance_prior.maximum, nodes)
        distances = np.sqrt(edges[1:] * edges[:-1])
        log_weights = np.log(distance_prior.prob(distances) * np.diff(edges) + 1e-300)
    x = np.multiply.outer(np.abs(overlap) if over_phase else np.real(overlap), 1 / distances)
    values = x + (np.log(i0e(x)) if over_phase else 0) - np.multiply.outer(norm, 0.5 / distances**2)
    return logsumexp(values + log_weights, axis=-1)


def tabulated(overlap, norm, distance_prior, over_phase):
    snr, log_norm = (np.abs(overlap) if over_phase else overlap.real) / np.sqrt(norm), np.log(norm)
    snrs, log_norms = np.linspace(snr.min(), snr.max(), 20), np.linspace(log_norm.min(), log_norm.max() + 0.01, 160)
    norms = np.exp(log_norms)
    table = [over_distance_and_phase(x * np.sqrt(norms), norms, distance_prior, over_phase, 1200) for x in snrs]
    return RectBivariateSpline(snrs, log_norms, np.array(table)).ev(snr, log_norm)


def direction(ra, dec, time):
    """Earth-fixed unit vectors, shape (3, n)."""
    longitude = ra - greenwich_mean_sidereal_time(time) % (2 * np.pi)
    return np.array([np.cos(dec) * np.cos(longitude), np.cos(dec) * np.sin(longitude), np.sin(dec)])


def antenna_patterns(ifo, longitude, dec):
    """F₊ and F× at ψ = 0."""
    west = np.array([np.sin(longitude), -np.cos(longitude), 0 * dec])
    north = np.array([-np.sin(dec) * np.cos(longitude), -np.sin(dec) * np.sin(longitude), np.cos(dec)])
    on_west, on_north = ifo.geometry.detector_tensor @ west, ifo.geometry.detector_tensor @ north
    return (on_west * west - on_north * north).sum(axis=0), 2 * (on_west * north).sum(axis=0)


def _log_likelihoods(problem, priors, point, samples):
    """ln of L's mean over distance and phase, at given angles and times."""
    detectors, ra, dec, time = problem.interferometers, samples["ra"], samples["dec"], samples["geocent_time"]
    face_on = point | {"luminosity_distance": 1.0, "theta_jn": 0.0, "phase": 0.0}
    strain = problem.generator(lal_binary_black_hole).frequency_domain_strain(face_on)["plus"]
    longitude = ra - greenwich_mean_sidereal_time(time[0]) % (2 * np.pi)
    towards = direction(ra, dec, time[0])
    cosine, overlap, norm = np.cos(samples["theta_jn"]), 0, 0
    for ifo in detectors:
        series, one_norm = matched_filter(ifo, strain)
        plus, cross = antenna_patterns(ifo, longitude, dec)
        pattern = (plus + 1j * cross) * np.exp(-2j * samples["psi"])
        assert abs(pattern[0].imag - ifo.antenna_response(ra[0], dec[0], time[0], samples["psi"][0], "cross")) < 1e-6
        response = pattern.real * (1 + cosine**2) / 2 - 1j * pattern.imag * cosine
        overlap = overlap + np.conj(response) * series(time - detectors.start_time - ifo.vertex @ towards / LIGHT)
        norm = norm + np.abs(response) ** 2 * one_norm

    distance, phase = priors["luminosity_distance"], priors["phase"]
    over_phase = not isinstance(phase, DeltaFunction)
    overlap = overlap if over_phase else overlap * np.exp(-2j * phase.peak)
    if isinstance(distance, DeltaFunction):
        return over_distance_and_phase(overlap / distance.peak, norm / distance.peak**2, None, over_phase)
    best = (np.abs(overlap) if over_phase else np.maximum(overlap.real, 0)) ** 2 / (2 * norm)
    relevant, values = best > best.max() - NEGLIGIBLE, np.full(best.shape, -np.inf)
    values[relevant] = tabulated(overlap[relevant], norm[relevant], distance, over_phase)
    return values


def _draw_units(hints_nd, n_even, n_near, rng):
    """Points of the unit cube, spread evenly and about the hints, and their density times their number."""
    size, standard_nd = hints_nd.shape[1], hints_nd / hints_nd.std(axis=0)
    neighbours = KDTree(standard_nd).query(standard_nd[:N_CLOUDS], 50)[1]
    clouds = [
        multivariate_t(hints_nd[near].mean(axis=0), np.cov(hints_nd[near].T) + 1e-9 * np.eye(size), df=4, seed=rng)
        for near in neighbours
    ]
    each = n_near // N_CLOUDS
    units_nd = np.vstack([rng.random((n_even, size)), *(cloud.rvs(each).reshape(each, size) for cloud in clouds)])
    units_nd = units_nd[np.all((units_nd > 0) & (units_nd < 1), axis=1)]
    return units_nd, lambda points_nd: n_even + each * sum(cloud.pdf(points_nd) for cloud in clouds)


def extrinsic_integral(problem, priors, point, hints, n_even=2**17, n_near=2**15, integrand=_log_likelihoods):
    """ln of L's mean over the extrinsic priors, its standard error, and weighted samples of the posterior.

    A loud signal fills a millionth of the prior, so a fifth of the points lie about `hints`. Those can only change the
    sum's variance: its terms are the exact likelihood over the known density of the points.
    """
    free = [key for key in ANGLES_AND_TIME if not isinstance(priors[key], DeltaFunction) and key not in point]
    hints_nd = np.column_stack([priors[key].cdf(hints[key]) for key in free])

    def rescaled(units_nd):
        samples = {key: np.full(len(units_nd), float(priors[key].rescale(0.5))) for key in ANGLES_AND_TIME}
        return samples | {key: priors[key].rescale(units) for key, units in zip(free, units_nd.T, strict=True)}

    def sheared(units_nd, sign):
        """The time becomes that at the first detector, or back. A shift that wraps around keeps every volume."""
        if "geocent_time" not in free:
            return units_nd
        sky, (low, middle, high) = rescaled(units_nd), priors["geocent_time"].rescale(np.array([0.25, 0.5, 0.75]))
        delay = -problem.interferometers[0].vertex @ direction(sky["ra"], sky["dec"], middle) / LIGHT
        return (units_nd + np.outer(sign * delay / (2 * (high - low)), np.equal(free, "geocent_time"))) % 1

    units_nd, density = _draw_units(sheared(hints_nd, 1), n_even, n_near, np.random.default_rng(0))
    samples = rescaled(sheared(units_nd, -1))
    values = integrand(problem, priors, point, samples)
    kept = values > values.max() - NEGLIGIBLE
    terms = np.exp(values[kept] - values.max()) / density(units_nd[kept])
    samples = {key: samples[key][kept] for key in free} | {"weights": terms}
    return values.max() + np.log(terms.sum()), np.linalg.norm(terms) / terms.sum(), samples


def distance_from_weighted(drawn, values, weights):
    """The Kolmogorov–Smirnov distance between equally weighted draws and weighted values."""
    used = weights > 1e-9 * weights.max()
    order = np.argsort(values[used])
    cumulative = np.interp(np.sort(drawn), values[used][order], np.cumsum(weights[used][order]) / weights[used].sum())
    return np.abs(cumulative - (np.arange(len(drawn)) + 0.5) / len(drawn)).max()
