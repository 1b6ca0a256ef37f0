"""From any sampler's weighted points to equally weighted rows of the exact posterior.

Rejection sampling comes twice: by the sampler's weights, and then by the exact likelihood over the approximate one,
which is evaluated for the survivors alone. If the second is inefficient, the likelihood is refined and sampled again.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from bilby_phenomx._core import weights
from bilby_phenomx._core.types import Columns, Index, Real
from bilby_phenomx.errors import AccuracyError, InputError
from bilby_phenomx.sampler.adapter.evaluation import offers
from bilby_phenomx.sampler.adapter.prior import UnitPrior
from bilby_phenomx.sampler.importance import WeightedSample, heavy_tail

logger = logging.getLogger("bilby.phenomx")

_MOST_REFINEMENTS = 2  # each costs a whole run, and meets the tolerance on the previous posterior
_SPARE = 1.02  # rows asked for over those needed, which saves a second round for an accurate likelihood
_MOST_SURPLUS = 20  # rows to complete for each one needed, so an efficiency under 5% is a fault


class WeightedSampler(Protocol):
    """Gives weighted points. While `stages` stays the same, a larger sample begins with the smaller one."""

    stages: int
    transform: Callable[[Real], Real]  # from its points to the parameters, both (n_dim, n)

    def sample(self, rows: int) -> WeightedSample: ...

    def restart(self) -> None: ...


@dataclass(frozen=True)
class Posterior:
    """Equally weighted rows, with `log_likelihood`. `ln_z` leaves out the constraints' normalisation."""

    rows: Columns
    ln_z: float
    ln_z_error: float
    effective_samples: float
    pareto_k: float
    efficiency: float
    refinements: int
    faults: tuple[str, ...]


class Corrector:
    """Completes, checks and reweights a sampler's points, as far as the likelihood has the optional methods for it.

    Those methods return ln L over the noise's; `offset` is added to them.
    """

    def __init__(
        self, likelihood: Any, prior: UnitPrior, rng: np.random.Generator, workers: int, offset: float = 0.0
    ) -> None:
        self._likelihood, self._prior, self._rng, self._workers, self._offset = likelihood, prior, rng, workers, offset
        self._refinements = 0
        self._forget()

    def posterior(self, sampler: WeightedSampler, nsamples: int, give_up: bool = False) -> Posterior | WeightedSample:
        """At least `nsamples` rows if the sampler has them. If `give_up`, a faulty sample is returned as it is."""
        likelihood = self._likelihood
        wanted, stage = int(np.ceil(nsamples * (_SPARE if offers(likelihood, "complete_samples") else 1))), None
        while True:
            sample = sampler.sample(wanted)
            if sample.faults and give_up:
                return sample
            if stage != sampler.stages:
                stage = sampler.stages
                self._forget()
            survivors = sample.survivors()
            rows, uniform_n = self._complete(sampler, sample, survivors)
            error_n = rows.get("binning_error", np.zeros(len(survivors)))
            accurate = not offers(likelihood, "record_check") or bool(likelihood.record_check(error_n))
            if not accurate and self._refinements < _MOST_REFINEMENTS and offers(likelihood, "refine"):
                logger.info("The approximate likelihood errs too much on this posterior: refining, and sampling again.")
                self._refinements += 1
                likelihood.refine(rows)
                sampler.restart()
                continue
            chance = weights.acceptance(-error_n)
            kept = np.flatnonzero(uniform_n < chance)
            exhausted = len(survivors) < wanted or wanted >= _MOST_SURPLUS * nsamples
            if len(kept) >= nsamples or exhausted or sample.faults or not accurate:
                faults = list(sample.faults)
                if not accurate:
                    faults.append(f"the approximate likelihood errs by {np.std(error_n):.2g} (rms) in ln L")
                elif len(kept) < nsamples and len(survivors) >= wanted:
                    faults.append(f"only {len(kept)} of {len(survivors)} rows survive the reweighting")
                return self._summarise(sample, rows, -error_n, kept, faults)
            more = _SPARE * (nsamples - len(kept) + 10) / max(chance.mean(), 1e-3)
            wanted = min(len(survivors) + int(more), _MOST_SURPLUS * nsamples)

    def _forget(self) -> None:
        self._done, self._uniform = np.empty(0, int), np.empty(0)
        self._rows: Columns = {}

    def _complete(self, sampler: WeightedSampler, sample: WeightedSample, survivors: Index) -> tuple[Columns, Real]:
        """The survivors' rows, and their uniform variates for the second rejection. No row is completed twice."""
        new = np.setdiff1d(survivors, self._done)
        if len(new):
            rows = self._prior.samples(sampler.transform(sample.points_dn[:, new]))
            completes = offers(self._likelihood, "complete_samples")
            rows |= {"log_likelihood": sample.ln_l[new]} | (self._new_columns(rows, len(new)) if completes else {})
            self._rows = {key: np.concatenate([self._rows[key], x]) if self._rows else x for key, x in rows.items()}
            self._done, self._uniform = np.append(self._done, new), np.append(self._uniform, self._rng.random(len(new)))
        order = np.argsort(self._done)
        place = order[np.searchsorted(self._done, survivors, sorter=order)]
        return {key: x[place] for key, x in self._rows.items()}, self._uniform[place]

    def _new_columns(self, rows: Columns, size: int) -> Columns:
        columns = self._likelihood.complete_samples(dict(rows), self._rng, workers=self._workers)
        columns = {key: np.asarray(x) for key, x in columns.items()}
        needed = {"log_likelihood", "binning_error", *self._likelihood.marginalized_parameters}
        if bad := sorted(key for key in needed | set(columns) if np.shape(columns.get(key, ()))[:1] != (size,)):
            raise InputError(f"complete_samples gave no column of {size} values for {', '.join(bad)}. Return each.")
        if not np.all(columns["binning_error"] > -np.inf):
            worst = int(np.argmin(columns["binning_error"] > -np.inf))
            point = ", ".join(f"{key} = {rows[key][worst]:.10g}" for key in self._prior.keys)
            raise AccuracyError(
                f"The likelihood's error is {columns['binning_error'][worst]} at {point}, so the samples cannot be "
                "reweighted. Keep the prior away from that point."
            )
        return columns | {"log_likelihood": columns["log_likelihood"] + self._offset}

    def _summarise(
        self, sample: WeightedSample, rows: Columns, ln_w: Real, kept: Index, faults: list[str]
    ) -> Posterior:
        if len(kept) == 0:
            raise AccuracyError(
                f"The exact likelihood is zero at all {len(ln_w)} samples of the approximate one. Sample the exact one."
            )
        if np.ptp(ln_w) > 0 and (k := heavy_tail(ln_w)):
            faults.append(f"the exact likelihood's weights have a heavy tail (Pareto k = {k:.2f})")
        ln_ratio, error = weights.ln_mean(ln_w, len(ln_w))
        efficiency = weights.effective_size(ln_w) / len(ln_w)
        kept = self._rng.permutation(kept)  # dynesty's points come in order of ln L, and users take the first few
        rows = {key: x[kept] for key, x in rows.items()}
        if offers(self._likelihood, "check_residual"):
            self._likelihood.check_residual(rows)
        return Posterior(
            rows=rows,
            ln_z=sample.ln_z + ln_ratio,
            ln_z_error=float(np.hypot(sample.ln_z_error, error)),
            effective_samples=weights.effective_size(sample.ln_w) * efficiency,
            pareto_k=sample.pareto_k,
            efficiency=efficiency,
            refinements=self._refinements,
            faults=tuple(faults),
        )
