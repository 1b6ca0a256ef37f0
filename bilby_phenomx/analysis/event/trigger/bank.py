"""A geometric template bank over a range of chirp masses.

Within a narrow range the amplitudes are alike, and the mismatch is half the squared distance between the weighted
phases (Roulet et al. 2019, arXiv:1904.01683). So random binaries are binned by their phases, and each cell keeps one.
"""

import itertools

import numpy as np

from bilby_phenomx._core.types import Real
from bilby_phenomx.errors import InputError
from bilby_phenomx.waveform import amplitude_and_phase
from bilby_phenomx.waveform.layout import SOLAR_MASS_SECONDS

_GROUP = 1.35  # the ratio of chirp masses that share an amplitude
_DRAWS_PER_CELL = 12  # random binaries, so that few cells stay empty
_NARROWEST = 1.2  # the least ratio of a band's ends over which phases are compared


def component_masses(chirp_mass: Real | float, ratio: Real | float) -> tuple[Real, Real]:
    mass_1 = np.asarray(chirp_mass * (1 + ratio) ** 0.2 / ratio**0.6)
    return mass_1, mass_1 * ratio


def starting_frequency(chirp_mass: Real | float, seconds: float) -> Real:
    """The frequency (Hz) at τ s before the merger, at leading order: (5 / 256τ)^(3/8) ℳ^(-5/8) / π."""
    return np.asarray((5 / (256 * seconds)) ** (3 / 8) * (chirp_mass * SOLAR_MASS_SECONDS) ** (-5 / 8) / np.pi)


def time_to_merger(chirp_mass: float, frequency: float) -> float:
    """The inverse of `starting_frequency`."""
    return float((starting_frequency(chirp_mass, 1) / frequency) ** (8 / 3))


def chirp_masses_about(chirp_mass: float, snr: float) -> tuple[float, float]:
    """A range of chirp masses (M☉) that amply holds the posterior.

    Its half-width in ln ℳ is an empirical law. It grows with the mass, since fewer cycles are in the band.
    """
    width = min(max(0.14 * (chirp_mass / 10) ** 1.2 * np.sqrt(12 / min(snr, 25)), 0.012), 0.9)
    return float(chirp_mass * np.exp(-width)), float(chirp_mass * np.exp(width))


def make_bank(
    lightest: float, heaviest: float, frequencies_f: Real, weights_f: Real, longest: float, cell: float
) -> Real:
    """Return rows of (chirp mass, mass ratio, spin of both bodies), for noise with these `weights_f` ∝ 1/PSD.

    Templates are cut to their last `longest` s. `cell` is their spacing in noise-weighted rms phase (rad).
    """
    # The model ends at 0.3/M, below which every binary of a group has to have a phase over some band.
    reach = 0.29 / (SOLAR_MASS_SECONDS * float(sum(component_masses(1.0, 0.2))))  # Hz at a chirp mass of 1 M☉
    heaviest = min(heaviest, reach / (_NARROWEST * frequencies_f[0]))
    if not lightest < heaviest:
        raise InputError(
            f"A binary with a chirp mass over {lightest:.3g} M☉ has hardly any signal above {frequencies_f[0]:.4g} Hz. "
            "Lower --minimum-frequency."
        )
    rng = np.random.default_rng(0)
    edges = np.geomspace(lightest, heaviest, 1 + int(np.ceil(np.log(heaviest / lightest) / np.log(_GROUP))))
    groups = []
    for low, high in itertools.pairwise(edges):
        start = max(frequencies_f[0], float(starting_frequency(high, longest)))
        end = min(frequencies_f[-1], reach / high)
        bins_j = np.geomspace(start, max(end, _NARROWEST * start), 49)
        nodes_j, shares_j = np.sqrt(bins_j[1:] * bins_j[:-1]), np.histogram(frequencies_f, bins_j, weights=weights_f)[0]
        size = 300
        for _ in range(2):  # a first, small draw estimates the number of cells; a cloud is about 3.5 σ wide
            binaries_n = _draw(low, high, size, rng)
            places_n = _coordinates(binaries_n, nodes_j, shares_j) / cell
            size = int(np.clip(_DRAWS_PER_CELL * np.prod(1 + 3.5 * places_n.std(axis=0)), 300, 30_000))
        cells_n = np.round(places_n)
        order_n = np.argsort(np.sum((places_n - cells_n) ** 2, axis=1))
        groups.append(binaries_n[order_n[np.unique(cells_n[order_n], axis=0, return_index=True)[1]]])
    return np.concatenate(groups)


def _draw(low: float, high: float, size: int, rng: np.random.Generator) -> Real:
    spin = 0.8 if high > 4 else 0.3  # rapid spins would multiply the templates of the lightest binaries
    chirp_masses = rng.uniform(high ** (-5 / 3), low ** (-5 / 3), size) ** -0.6
    return np.column_stack([chirp_masses, rng.uniform(0.2, 1, size), rng.uniform(-spin, spin, size)])


def _coordinates(binaries_n: Real, nodes_j: Real, shares_j: Real) -> Real:
    """Three principal components of the whitened phases and amplitudes, with time and phase shifts projected out."""
    chirp_masses, ratios, spins = binaries_n.T
    amplitudes_nj, phases_nj = amplitude_and_phase(nodes_j, *component_masses(chirp_masses, ratios), spins, spins)
    amplitudes_nj = amplitudes_nj * np.sqrt(shares_j / shares_j.max())
    amplitudes_nj /= np.linalg.norm(amplitudes_nj, axis=1, keepdims=True)
    typical_j = np.sqrt(np.mean(amplitudes_nj**2, axis=0))
    shifts_j2 = np.linalg.qr(np.column_stack([typical_j, typical_j * nodes_j]))[0]
    weighted_nj = phases_nj * typical_j
    points_nj = np.hstack([weighted_nj - weighted_nj @ shifts_j2 @ shifts_j2.T, 2 * amplitudes_nj])
    points_nj -= points_nj.mean(axis=0)
    return points_nj @ np.linalg.svd(points_nj[:300], full_matrices=False)[2][:3].T
