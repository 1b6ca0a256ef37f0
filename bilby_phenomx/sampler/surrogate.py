"""A small neural network that bounds ln L from above, given features of a point. It only steers the proposal.

    ln L ≈ o₀ − ½ Σ_(j>0) o_j²

The outputs o are linear in the whitened features and in the last hidden layer. So the network holds a Gaussian peak
exactly, and its prediction falls away from the points that it has seen.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bilby_phenomx._core.types import Real

Single = NDArray[np.float32]

# These set how many likelihood calls are wasted, and cannot bias a result.
_HIDDEN, _SQUARES = 64, 12
_BATCH, _LEARNING_RATE, _DECAY = 128, 6e-3, 0.05
_ROBUST = 0.7  # in ln L; the loss is quadratic in smaller misses, and linear in larger ones
_DEPTH = 10.0  # in ln L below the best point; a miss counts less and less beyond this
_NEAR = 16.0  # in ln L below the best point; the points within this set the features' scales
# Far from every good point, a network that has seen few can predict a peak where ln L is lower by a hundred. So its
# prediction is lowered beyond this multiple of the whitened distance that holds 99% of the good points.
_REACH = 2.5
_LEAST_VARIANCE = 1e-9  # of a combination of standardised features; below it, the combination is rounding noise


class Training(NamedTuple):
    """What suits one kind of features.

    A few predictions that are far too low set the ceiling of the rejection sampling. So the loss is nearly that of a
    high quantile, and the network learns an upper envelope, which lies higher where ln L is erratic.
    """

    too_low: float  # the weight of a prediction that is too low, against one that is too high
    added_variance: float  # keeps the whitening from magnifying combinations of standardised features that hardly vary


ROUGH = Training(400.0, 0.0)  # a long signal measures one combination of the parameters very finely
FINE = Training(60.0, 0.01)  # for features that nearly determine ln L, and whose finest combinations are ripples


@dataclass(frozen=True)
class Surrogate:
    """Each layer's last row is its bias. `top` is the highest ln L of the training points."""

    origin_f: Real
    whitening_ff: Real
    layers: tuple[Single, ...]
    top: float
    reach: float  # in whitened features

    def __call__(self, features_nf: Real) -> Real:
        """The predicted ln L, shape (n,). It never exceeds `top`."""
        inputs_nf = self._inputs(features_nf)
        beyond_n = np.maximum(np.sqrt(np.einsum("nf,nf->n", inputs_nf, inputs_nf)) - self.reach, 0)
        return self.top + np.minimum(_forward(self.layers, inputs_nf)[0], 0) - beyond_n

    def _inputs(self, features_nf: Real) -> Single:
        return ((features_nf - self.origin_f) @ self.whitening_ff).astype(np.float32)


def fit_surrogate(
    features_nf: Real,
    ln_l: Real,
    steps: int,
    earlier: Surrogate | None,
    rng: np.random.Generator,
    training: Training = ROUGH,
) -> Surrogate:
    """Minimise a robust error in ln L with Adam. The fit starts from the function that an `earlier` one found."""
    top = float(ln_l.max())
    near = features_nf[ln_l >= min(top - _NEAR, float(np.quantile(ln_l, 0.8)))]
    origin_f, scale_f = near.mean(axis=0), near.std(axis=0)
    scale_f[scale_f <= 1e-12 * np.abs(origin_f)] = np.inf  # a constant feature
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(((near - origin_f) / scale_f).T)))
    whitening_ff = (
        axes / np.sqrt(np.maximum(variances, _LEAST_VARIANCE) + training.added_variance) * (variances > _LEAST_VARIANCE)
    )
    whitening_ff /= scale_f[:, None]

    size = len(origin_f)
    shapes = (size + 1, _HIDDEN), (_HIDDEN + 1, _HIDDEN), (size + _HIDDEN + 1, 1 + _SQUARES)
    layers = [(rng.standard_normal(shape) / np.sqrt(shape[0])).astype(np.float32) for shape in shapes]
    if earlier is not None:
        layers = [layer.copy() for layer in earlier.layers]
        change_ff = np.linalg.pinv(whitening_ff * np.where(np.isinf(scale_f), 0, scale_f)[:, None])
        change_ff = change_ff @ (earlier.whitening_ff * np.where(np.isinf(scale_f), 0, scale_f)[:, None])
        for layer in layers[0], layers[2]:
            layer[-1] += (origin_f - earlier.origin_f) @ earlier.whitening_ff @ layer[:size]
            layer[:size] = change_ff @ layer[:size]
        layers[2][-1, 0] += earlier.top - top
    reach = _REACH * float(np.quantile(np.linalg.norm((near - origin_f) @ whitening_ff, axis=1), 0.99))
    surrogate = Surrogate(origin_f, whitening_ff, tuple(layers), top, reach)
    _train(layers, surrogate._inputs(features_nf), (ln_l - top).astype(np.float32), steps, rng, training.too_low)
    return surrogate


def _forward(layers: tuple[Single, ...] | list[Single], inputs_nf: Single) -> tuple[Single, list[Single], list[Single]]:
    """The prediction, each layer's input followed by the outputs, and the slopes of the two activations."""
    values, slopes = [inputs_nf], []
    for layer in layers[:2]:
        linear = values[-1] @ layer[:-1] + layer[-1]
        root = np.sqrt(linear * linear + 1)  # a smooth ramp that needs no exponential
        values.append(0.5 * (linear + root - 1))
        slopes.append(0.5 + 0.5 * linear / root)
    values[2] = np.hstack([inputs_nf, values[2]])
    outputs = values[2] @ layers[2][:-1] + layers[2][-1]
    return outputs[:, 0] - 0.5 * np.einsum("nj,nj->n", outputs[:, 1:], outputs[:, 1:]), [*values, outputs], slopes


def _train(
    layers: list[Single], inputs_nf: Single, target_n: Single, steps: int, rng: np.random.Generator, too_low: float
) -> None:
    means, squares = ([np.zeros_like(layer) for layer in layers] for _ in range(2))
    for step, chosen in enumerate(rng.integers(len(target_n), size=(steps, _BATCH)), start=1):
        predicted, values, slopes = _forward(layers, inputs_nf[chosen])
        miss, depth = predicted - target_n[chosen], np.minimum(np.maximum(predicted, target_n[chosen]), 0) / _DEPTH
        scale = 1 + depth * depth
        pull = np.where(miss < 0, too_low * miss, miss) / (scale * np.sqrt(scale + (miss / _ROBUST) ** 2))
        back = -pull[:, None] * values[3]
        back[:, 0] = pull
        rate = _LEARNING_RATE * min(step / 100, 1 - step / (steps + 1))
        for n in (2, 1, 0):
            gradient = np.vstack([values[n].T @ back, back.sum(axis=0)])
            if n:
                back = back @ layers[n][-1 - _HIDDEN : -1].T * slopes[n - 1]
            means[n] += 0.1 * (gradient - means[n])
            squares[n] += max(0.01, 1 / step) * (gradient * gradient - squares[n])
            layers[n] -= rate * (means[n] / (np.sqrt(squares[n]) + 1e-8) + _DECAY * layers[n])
