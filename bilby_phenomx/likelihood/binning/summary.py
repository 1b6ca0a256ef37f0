"""Reduce the data to weights at the knots (Zackay, Dai and Venumadhav 2018, with a cubic spline).

A waveform is a reference waveform times a ratio, and the ratio is replaced by the cubic spline through its values
at the knots. Inner products are then linear in those values.
"""

import numpy as np
from scipy import fft
from scipy.interpolate import BSpline
from scipy.sparse.linalg import splu

from bilby_phenomx.errors import AccuracyError
from bilby_phenomx.likelihood.binning.matched_filter import KNOT_GROUP, Summary
from bilby_phenomx.likelihood.columns import Complex, Index, Real
from bilby_phenomx.likelihood.signal.band import Band

_AMPLITUDE_FLOOR = 0.03
_MARGIN = 4  # spline coefficients beyond each end of the window
_MAX_TABLE_BYTES = 2**31


def reference_waveform(band: Band, fiducial_f: Complex) -> Complex:
    """The fiducial, made safe to divide by: its amplitude has a smooth floor, and its phase runs on past its cut."""
    reduced = np.abs(fiducial_f) * band.frequencies_f ** (7 / 6)
    alive = np.flatnonzero(reduced > 0)
    if len(alive) < 2:
        return (band.frequencies_f ** (-7 / 6) * 1e-19).astype(complex)
    phase = np.interp(np.arange(len(reduced)), alive, np.unwrap(np.angle(fiducial_f[alive])))
    last = alive[-1]
    phase[last:] += (phase[last] - phase[last - 1]) * np.arange(len(phase) - last)
    amplitude = np.hypot(reduced, _AMPLITUDE_FLOOR * reduced.max()) * band.frequencies_f ** (-7 / 6)
    return amplitude * np.exp(1j * phase)


def build_summary(
    band: Band, reference_f: Complex, knots_j: Index, window: tuple[float, float], rate: float, carrier: float
) -> Summary:
    """Tabulate the weights for arrival times within `window`, at `rate` coefficients a second."""
    start = window[0] - _MARGIN / rate
    n_times = -(-(int((window[1] - window[0]) * rate) + 2 * _MARGIN + 2) // 8) * 8
    n_detectors, n_knots = len(band.weights_kf), len(knots_j)
    if 8 * n_detectors * n_knots * n_times > _MAX_TABLE_BYTES:
        raise AccuracyError(
            f"Meeting the tolerance takes {n_knots} bins at each of {n_times} arrival times, which is over 2 GB. "
            "Narrow the time prior or the mass prior."
        )
    # Not-a-knot ends, as scipy's CubicSpline has.
    breaks = np.concatenate([np.repeat(knots_j[0], 4), knots_j[2:-2], np.repeat(knots_j[-1], 4)]).astype(float)
    basis_fj = BSpline.design_matrix(np.arange(len(reference_f), dtype=float), breaks, 3).tocsc()
    basis_fj.sort_indices()
    to_knots = splu(BSpline.design_matrix(knots_j.astype(float), breaks, 3).T.tocsc())

    # Dividing by the B-spline's spectrum leaves aliasing as the only error of the interpolation in time.
    sharpen = np.sinc(np.clip((band.frequencies_f - carrier) / rate, -0.5, 0.5)) ** -4
    shifted = np.conj(reference_f) * sharpen * np.exp(2j * np.pi * band.frequencies_f * start)
    transform = _ChirpTransform(band.spacing / rate, n_times, len(reference_f))
    turns_t = 2j * np.pi * np.arange(n_times) / rate
    filters = np.zeros((n_detectors, -(-n_knots // KNOT_GROUP) * KNOT_GROUP, 2, n_times), np.float32)
    spectra_kf = (band.filters_k2f[:, 0] + 1j * band.filters_k2f[:, 1]) * shifted
    series_kjt = np.empty((n_detectors, n_knots, n_times), complex)
    for j in range(n_knots):
        column = slice(basis_fj.indptr[j], basis_fj.indptr[j + 1])
        first, values = basis_fj.indices[column.start], basis_fj.data[column]
        series_kjt[:, j] = transform(spectra_kf[:, first : first + len(values)] * values)
        series_kjt[:, j] *= np.exp(turns_t * (band.frequencies_f[first] - carrier))
    for k, series_jt in enumerate(series_kjt):
        weights = to_knots.solve(series_jt.real) + 1j * to_knots.solve(series_jt.imag)
        weights /= np.conj(reference_f[knots_j, None])
        filters[k, :n_knots, 0], filters[k, :n_knots, 1] = weights.real, weights.imag

    power_f = np.abs(reference_f) ** 2
    norms_kj = to_knots.solve(basis_fj.T @ (band.weights_kf * power_f).T).T / power_f[knots_j]
    return Summary(filters, np.ascontiguousarray(norms_kj), band.frequencies_f[knots_j], start, rate, carrier)


class _ChirpTransform:
    """Σ_f x_f exp(2πi step f t) for whole f and t, by Bluestein's method, for inputs of any length.

    scipy's CZT is tied to one length, and would rebuild its chirp for every knot.
    """

    def __init__(self, step: float, n_times: int, longest: int) -> None:
        self._n_times = n_times
        self._chirp = np.exp(1j * np.pi * (step * np.arange(max(longest, n_times), dtype=float) ** 2 % 2))
        self._kernels: dict[int, Complex] = {}

    def __call__(self, values_kf: Complex) -> Complex:
        n_values, n_times = values_kf.shape[1], self._n_times
        size = 1 << (n_values + n_times - 2).bit_length()
        size = size // 4 * 3 if size // 4 * 3 >= n_values + n_times - 1 else size
        if size not in self._kernels:
            wrapped = np.zeros(size, complex)
            behind = min(size - n_times, len(self._chirp) - 1)
            wrapped[:n_times], wrapped[size - behind :] = self._chirp[:n_times], self._chirp[behind:0:-1]
            self._kernels[size] = fft.fft(np.conj(wrapped))
        spectrum = fft.fft(values_kf * self._chirp[:n_values], size) * self._kernels[size]
        return fft.ifft(spectrum, overwrite_x=True)[:, :n_times] * self._chirp[:n_times]


def aliasing(offsets: Real, rate: float) -> Real:
    """The relative error of the spline in time, at frequencies offset from the carrier."""
    x = np.minimum(np.abs(offsets) / rate, 0.5)
    return (x / (1 - x)) ** 4 + (x / (1 + x)) ** 4 + 0.17 * x**4
