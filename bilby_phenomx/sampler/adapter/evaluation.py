"""ln L at many points: by the likelihood's batch method if it has one, else point by point, in a pool if asked."""

from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
from bilby.core.likelihood import ZeroLikelihood

from bilby_phenomx import _compat
from bilby_phenomx._core.processes import follow_parent
from bilby_phenomx._core.types import Columns, Real
from bilby_phenomx.errors import InputError
from bilby_phenomx.sampler.adapter.prior import UnitPrior
from bilby_phenomx.sampler.importance import LN_ZERO

_CHUNK = 100  # points sent to a process at a time; an interrupted run waits for those being evaluated

_in_worker: tuple[Any, bool]


def offers(likelihood: Any, method: str) -> bool:
    """Whether the likelihood has one of the optional methods that docs/sampler.md lists."""
    # bilby's zero-likelihood mode forwards unknown names to the likelihood that it hides.
    return callable(getattr(likelihood, method, None)) and not isinstance(likelihood, ZeroLikelihood)


class UnitLikelihood:
    """ln L, or its ratio to the noise's if `use_ratio`, on the unit cube. It is −inf where a constraint fails."""

    def __init__(self, likelihood: Any, prior: UnitPrior, use_ratio: bool | None, workers: int) -> None:
        self.likelihood, self.prior, self.workers = likelihood, prior, workers
        self._pool: ProcessPoolExecutor | None = None
        theta_dn = prior.transform(np.random.default_rng(0).random((len(prior.keys), 256)))
        probe = prior.samples(theta_dn[:, prior.allowed(theta_dn)][:, :2])
        if use_ratio is None:
            ratio_n = _point_by_point(likelihood, True, probe)
            use_ratio = not np.isnan(ratio_n if len(ratio_n) else likelihood.noise_log_likelihood()).any()
        self.use_ratio = bool(use_ratio)
        # The optional methods return ratios.
        self.offset = 0.0 if use_ratio else float(likelihood.noise_log_likelihood())
        if offers(self.likelihood, "log_likelihood_ratio_batch"):
            self._check_batch(probe)

    def __call__(self, unit_dn: Real) -> Real:
        theta_dn = self.prior.transform(unit_dn)
        allowed = self.prior.allowed(theta_dn)
        ln_l = np.full(len(allowed), -np.inf)
        if allowed.any():
            ln_l[allowed] = self._evaluate(self.prior.samples(theta_dn[:, allowed]), int(allowed.sum()))
        if not np.all(ln_l < np.inf):
            worst = int(np.argmin(ln_l < np.inf))
            point = ", ".join(f"{key} = {x:.10g}" for key, x in zip(self.prior.keys, theta_dn[:, worst], strict=True))
            raise InputError(
                f"The log likelihood is {ln_l[worst]} at {point}. "
                "Return -inf where the likelihood is zero, or keep the prior away from that point."
            )
        return ln_l

    @property
    def features(self) -> list[Callable[[Real], Real]]:
        """The likelihood's `surrogate_features` on the unit cube, if it offers any."""

        def on_unit_cube(function: Callable[[Columns], Real]) -> Callable[[Real], Real]:
            return lambda unit_dn: function(self.prior.samples(self.prior.transform(unit_dn)))

        offered = offers(self.likelihood, "surrogate_features")
        return list(map(on_unit_cube, self.likelihood.surrogate_features(self.workers) if offered else []))

    @property
    def axial_pairs(self) -> list[tuple[int, int]]:
        """The axes of those of the likelihood's `axial_pairs` that are sampled."""
        keys, pairs = self.prior.keys, self.likelihood.axial_pairs() if offers(self.likelihood, "axial_pairs") else []
        return [(keys.index(size), keys.index(angle)) for size, angle in pairs if size in keys and angle in keys]

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)
            self._pool = None

    def _evaluate(self, samples: Columns, size: int) -> Real:
        if offers(self.likelihood, "log_likelihood_ratio_batch"):
            ln_l = np.asarray(self.likelihood.log_likelihood_ratio_batch(samples, workers=self.workers), float)
            if ln_l.shape != (size,):
                raise InputError(
                    f"log_likelihood_ratio_batch returned the shape {ln_l.shape} for {size} points. "
                    "Return one value for each."
                )
            return ln_l + self.offset
        if self.workers == 1:
            return _point_by_point(self.likelihood, self.use_ratio, samples)
        if self._pool is None:
            self._pool = ProcessPoolExecutor(self.workers, None, _start_worker, (self.likelihood, self.use_ratio))
        step = min(_CHUNK, -(-size // self.workers))
        chunks = ({key: x[start : start + step] for key, x in samples.items()} for start in range(0, size, step))
        return np.concatenate(list(self._pool.map(_work, chunks)))

    def _check_batch(self, probe: Columns) -> None:
        """Compare the batch method with the single-point one, since a subclass may override only the latter."""
        single = _point_by_point(self.likelihood, self.use_ratio, probe)
        batch = self._evaluate(probe, len(single)) if len(single) else single
        if not np.allclose(np.maximum(single, LN_ZERO), np.maximum(batch, LN_ZERO), 1e-6, 1e-4, equal_nan=True):
            raise InputError(
                f"{type(self.likelihood).__name__} gives ln L = {single} point by point, but {batch} in a batch. "
                "Make the two methods agree, or set log_likelihood_ratio_batch = None in the class."
            )


def _point_by_point(likelihood: Any, use_ratio: bool, samples: Columns) -> Real:
    rows = (dict(zip(samples, row, strict=True)) for row in zip(*samples.values(), strict=True))
    return np.array([_compat.call_likelihood(likelihood, row, use_ratio) for row in rows], float).reshape(-1)


def _start_worker(likelihood: Any, use_ratio: bool) -> None:
    global _in_worker
    _in_worker = likelihood, use_ratio
    follow_parent()


def _work(samples: Columns) -> Real:
    return _point_by_point(*_in_worker, samples)
