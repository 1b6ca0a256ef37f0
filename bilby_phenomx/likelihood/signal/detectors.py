"""Where the detectors are and how they respond, in bilby's conventions."""

import math
from typing import Any, NamedTuple

import numpy as np
from bilby.core.utils import speed_of_light
from bilby.gw.utils import zenith_azimuth_to_theta_phi
from bilby_cython.time import greenwich_mean_sidereal_time

from bilby_phenomx._core.jit import inline_kernel, kernel
from bilby_phenomx._core.types import Complex, Real

EARTH_SPIN = 7.2921158553e-5  # rad/s


class SkyFrame(NamedTuple):
    """The names under which the sky position and the time are given."""

    azimuthal: str  # "ra" or "azimuth"
    polar: str  # "dec" or "zenith"
    time: str  # "geocent_time", or a detector's, such as "H1_time"

    @property
    def of_detectors(self) -> bool:
        return self.azimuthal != "ra"

    @property
    def time_at_detector(self) -> bool:
        return self.time != "geocent_time"


class Network(NamedTuple):
    """Earth-fixed geometry. Positions are in light seconds."""

    tensors_k: Real  # (k, 3, 3)
    positions_k: Real  # (k, 3)
    time_origin: Real  # (3,): where the sampled time is measured
    rotation: Real  # (3, 3): from the zenith-azimuth frame
    start_time: float  # GPS time of the segment's start
    start_sidereal_angle: float


def build_network(interferometers: Any, reference_frame: Any, reference_detector: Any) -> Network:
    """`reference_frame` is "sky" or two detectors, and `reference_detector` is None for the geocentre."""
    start = float(interferometers[0].strain_data.start_time)
    return Network(
        np.array([ifo.geometry.detector_tensor for ifo in interferometers]),
        np.array([ifo.geometry.vertex for ifo in interferometers]) / speed_of_light,
        np.zeros(3) if reference_detector is None else reference_detector.geometry.vertex / speed_of_light,
        np.eye(3) if isinstance(reference_frame, str) else _frame_rotation(reference_frame),
        start,
        float(greenwich_mean_sidereal_time(start)) % (2 * np.pi),
    )


def _frame_rotation(detectors: Any) -> Real:
    axes = [(np.pi / 2, 0.0), (np.pi / 2, np.pi / 2), (0.0, 0.0)]
    polar, longitude = np.transpose([zenith_azimuth_to_theta_phi(*axis, detectors) for axis in axes])
    return direction(longitude, polar)


def direction(longitude: Real, polar: Real) -> Real:
    """Unit vectors, shape (3, n)."""
    return np.array([np.sin(polar) * np.cos(longitude), np.sin(polar) * np.sin(longitude), np.cos(polar)])


def light_times(positions_k: Real, origin: Real) -> Real:
    return np.linalg.norm(positions_k - origin, axis=1)


@inline_kernel
def sidereal_angle(network: Network, gps_time: Any) -> Any:
    return network.start_sidereal_angle + EARTH_SPIN * (gps_time - network.start_time)


@inline_kernel
def dot(matrix: Real, index: int, x: float, y: float, z: float) -> float:
    return matrix[index, 0] * x + matrix[index, 1] * y + matrix[index, 2] * z


@inline_kernel
def tensor_of(tensors_k: Real, k: int) -> tuple[float, ...]:
    """A detector's symmetric tensor as (xx, yy, zz, xy, xz, yz)."""
    t = tensors_k
    return t[k, 0, 0], t[k, 1, 1], t[k, 2, 2], t[k, 0, 1], t[k, 0, 2], t[k, 1, 2]


@inline_kernel
def quadrupole_response(
    tensor: tuple[float, ...], x: float, y: float, z: float, sin_psi: float, cos_psi: float, cos_iota: float
) -> complex:
    """R = F₊ (1 + cos²ι)/2 − i F× cos ι, for a source in the Earth-fixed direction (x, y, z)."""
    xx, yy, zz, xy, xz, yz = tensor
    # The tensor between the westward vector (y, −x, 0) and the northward one (−zx, −zy, s), both of length √s.
    s = x * x + y * y
    north_x, north_y = -z * x, -z * y
    on_west_x, on_west_y, on_west_z = xx * y - xy * x, xy * y - yy * x, xz * y - yz * x
    north_north = north_x * (xx * north_x + 2 * (xy * north_y + xz * s)) + north_y * (yy * north_y + 2 * yz * s)
    inverse = 1 / s
    plus = (on_west_x * y - on_west_y * x - north_north - zz * s * s) * inverse
    cross = 2 * (on_west_x * north_x + on_west_y * north_y + on_west_z * s) * inverse
    cos_twice, sin_twice = cos_psi * cos_psi - sin_psi * sin_psi, 2 * sin_psi * cos_psi
    plus, cross = plus * cos_twice + cross * sin_twice, cross * cos_twice - plus * sin_twice
    return complex(0.5 * (1 + cos_iota * cos_iota) * plus, -cos_iota * cross)


@kernel
def to_equatorial(
    network: Network, azimuthal: float, polar: float, time: float, in_frame: bool, at_detector: bool
) -> tuple[float, float, float]:
    """(ra, dec, geocent_time) from (azimuth, zenith) if `in_frame`, and from a detector's time if `at_detector`."""
    ra, dec = azimuthal, polar
    if in_frame:
        u, v, w = math.sin(polar) * math.cos(azimuthal), math.sin(polar) * math.sin(azimuthal), math.cos(polar)
        x, y = dot(network.rotation, 0, u, v, w), dot(network.rotation, 1, u, v, w)
        ra = (math.atan2(y, x) + sidereal_angle(network, time)) % (2 * math.pi)
        dec = math.atan2(dot(network.rotation, 2, u, v, w), math.sqrt(x * x + y * y))
    if at_detector:
        longitude, time_origin = ra - sidereal_angle(network, time), network.time_origin
        in_plane = time_origin[0] * math.cos(longitude) + time_origin[1] * math.sin(longitude)
        time += math.cos(dec) * in_plane + math.sin(dec) * time_origin[2]
    return ra, dec, time


@kernel
def fill_responses(
    network: Network, ra: float, dec: float, time: float, psi: float, iota: float, response_k: Complex, arrival_k: Real
) -> None:
    """Each detector's `quadrupole_response`, and the arrival time there in s from the segment's start."""
    longitude = ra - sidereal_angle(network, time)
    x, y, z = math.cos(dec) * math.cos(longitude), math.cos(dec) * math.sin(longitude), math.sin(dec)
    sin_psi, cos_psi, cos_iota = math.sin(psi), math.cos(psi), math.cos(iota)
    for k in range(len(response_k)):
        response_k[k] = quadrupole_response(tensor_of(network.tensors_k, k), x, y, z, sin_psi, cos_psi, cos_iota)
        arrival_k[k] = (time - network.start_time) - dot(network.positions_k, k, x, y, z)


@kernel
def fill_antennas(
    network: Network, angles_n: Real, in_frame: bool, at_detector: bool, antenna_nk: Complex, arrival_nk: Real
) -> None:
    """F₊ − i F× and arrival times for rows of (azimuthal, polar, time, ψ). The first three become equatorial."""
    for n in range(len(angles_n)):
        ra, dec, time = to_equatorial(network, angles_n[n, 0], angles_n[n, 1], angles_n[n, 2], in_frame, at_detector)
        angles_n[n, 0], angles_n[n, 1], angles_n[n, 2] = ra, dec, time
        fill_responses(network, ra, dec, time, angles_n[n, 3], 0.0, antenna_nk[n], arrival_nk[n])
