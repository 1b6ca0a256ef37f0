"""Random steps that change a waveform by a given mismatch, from the Fisher metric of its phase."""

import numpy as np

from bilby_phenomx._core.types import Real
from bilby_phenomx.likelihood.binning.bins import Bins
from bilby_phenomx.likelihood.search.space import IntrinsicSpace
from bilby_phenomx.likelihood.signal.model import SignalModel

_NUDGE = 1e-7  # the finite difference, in units of a parameter's width
_LONGEST_STEP = 0.3  # in the same units; further out the metric no longer holds


def local_steps(
    model: SignalModel,
    space: IntrinsicSpace,
    bins: Bins,
    points_n: Real,
    widths: Real,
    count: int,
    rng: np.random.Generator,
) -> Real:
    """`count` steps from each point, shape (n, count, key), of 0.1 to 1.5 rad rms in phase along each axis."""
    size, n_keys = points_n.shape
    nudges = _NUDGE * widths * np.vstack([np.zeros(n_keys), np.eye(n_keys)])
    inwards_n = np.where(points_n > points_n.mean(axis=0), -1.0, 1.0)
    binaries = space.binaries((points_n[:, None] + inwards_n[:, None] * nudges).reshape(-1, n_keys))
    chosen = np.unique(np.linspace(0, len(bins.knots_j) - 1, 64).astype(int))
    waves_npj = np.nan_to_num(
        model.templates.evaluate(binaries, bins.knots_j[chosen])[:, 0].reshape(size, n_keys + 1, -1)
    )
    slopes_npj = np.angle(waves_npj[:, 1:] * np.conj(waves_npj[:, :1])) * inwards_n[..., None] / _NUDGE

    band = model.band
    weights_j = np.gradient(np.cumsum(band.weights_kf.sum(axis=0))[bins.knots_j[chosen]])
    power_nj = weights_j * np.abs(waves_npj[:, 0]) ** 2 + 1e-300
    power_nj /= power_nj.sum(axis=1, keepdims=True)
    # The search maximises over phase and time, which are the first two axes here.
    free_npj = np.broadcast_to(band.frequencies_f[bins.knots_j[chosen]] ** np.array([[0], [1]]), (size, 2, len(chosen)))
    vectors_njp = (np.concatenate([free_npj, slopes_npj], axis=1) * np.sqrt(power_nj)[:, None]).swapaxes(1, 2)
    root = np.linalg.qr(vectors_njp).R[:, 2:, 2:]
    values, axes = np.linalg.eigh(root.swapaxes(1, 2) @ root)
    lengths = 1 / np.sqrt(np.maximum(values, 0) + _LONGEST_STEP**-2)
    normal = rng.standard_normal((size, count, n_keys)) * 10 ** rng.uniform(-1, 0.2, (size, count, 1))
    return (normal * lengths[:, None]) @ axes.swapaxes(1, 2) * widths
