"""From weighted points to equally weighted rows of the exact posterior.

Rejection sampling comes twice: by the importance weights, then, for the survivors alone because it costs more, by the
exact likelihood over the approximate one.
"""

import logging
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bilby_phenomx._core import weights
from bilby_phenomx.errors import AccuracyError, InputError
from bilby_phenomx.sampler.adapter.evaluation import Evaluator
from bilby_phenomx.sampler.adapter.prior import Samples
from bilby_phenomx.sampler.chart import Array
from bilby_phenomx.sampler.importance import WeightedSample, heavy_tail

logger = logging.getLogger("bilby.phenomx")

_MOST_REFINEMENTS = 2
_SPARE = 1.02  # rows asked for over those needed, which saves a second round for an accurate likelihood
_MOST_SURPLUS = 20  # rows to complete for each one needed


class Source(Protocol):
    """Gives weighted points. While `stages` stays the same, a larger sample begins with the smaller one."""

    stages: int

    def sample(self, rows: int) -> WeightedSample: ...

    def restart(self) -> None: ...


@dataclass(frozen=True)
class Posterior:
    """Equally weighted rows, with `log_likelihood`. `ln_z` leaves out the constraints' normalisation."""

    rows: Samples
    ln_z: float
    ln_z_error: float
    effective_samples: float
    pareto_k: float
    efficiency: float
    refinements: int
    faults: tuple[str, ...]


class Corrector:
    """Completes, checks and reweights the points of a `Source`, as far as the likelihood offers to."""

    def __init__(self, evaluator: Evaluator, rng: np.random.Generator) -> None:
        self._evaluator, self._likelihood, self._rng = evaluator, evaluator.likelihood, rng
        self._refinements = 0
        self._forget()

    def posterior(self, source: Source, nsamples: int, give_up: bool) -> Posterior | WeightedSample:
        """At least `nsamples` rows if the source has them. If `give_up`, a faulty sample is returned as it is."""
        completes = self._evaluator.offers("complete_samples")
        wanted, stage = int(np.ceil(nsamples * (_SPARE if completes else 1))), None
        while True:
            sample = source.sample(wanted)
            if sample.faults and give_up:
                return sample
            if stage != source.stages:
                stage = source.stages
                self._forget()
            survivors = sample.survivors()
            rows, lot = self._complete(sample, survivors)
            error_n = rows.get("binning_error", np.zeros(len(survivors)))
            accurate = not self._evaluator.offers("record_check") or bool(self._likelihood.record_check(error_n))
            if not accurate and self._refinements < _MOST_REFINEMENTS and self._evaluator.offers("refine"):
                logger.info("The approximate likelihood errs too much on this posterior: refining, and sampling again.")
                self._refinements += 1
                self._likelihood.refine(rows)
                source.restart()
                continue
            chance = weights.acceptance(-error_n)
            kept = np.flatnonzero(lot < chance)
            exhausted = len(survivors) < wanted or wanted >= _MOST_SURPLUS * nsamples
            if len(kept) >= nsamples or exhausted or sample.faults or not accurate:
                faults = list(sample.faults)
                if not accurate:
                    faults.append(f"the approximate likelihood errs by {np.std(error_n):.2g} (rms) in ln L")
                elif len(kept) < nsamples <= len(survivors) and len(survivors) >= wanted:
                    faults.append(f"only {len(kept)} of {len(survivors)} rows survive the reweighting")
                return self._summarise(sample, rows, -error_n, kept, faults)
            more = _SPARE * (nsamples - len(kept) + 10) / max(chance.mean(), 1e-3)
            wanted = min(len(survivors) + int(more), _MOST_SURPLUS * nsamples)

    def _forget(self) -> None:
        self._done, self._lot = np.empty(0, int), np.empty(0)
        self._rows: Samples = {}

    def _complete(self, sample: WeightedSample, survivors: np.ndarray) -> tuple[Samples, Array]:
        """The survivors' rows and their lots for the second rejection. None is completed twice."""
        new = np.setdiff1d(survivors, self._done)
        if len(new):
            rows = self._evaluator.prior.samples(self._evaluator.prior.transform(sample.unit_dn[:, new]))
            added = {"log_likelihood": sample.ln_l[new]}
            if self._evaluator.offers("complete_samples"):
                added |= self._new_columns(rows, len(new))
            rows |= added
            self._rows = {key: np.concatenate([self._rows[key], x]) if self._rows else x for key, x in rows.items()}
            self._done, self._lot = np.append(self._done, new), np.append(self._lot, self._rng.random(len(new)))
        order = np.argsort(self._done)
        place = order[np.searchsorted(self._done, survivors, sorter=order)]
        return {key: x[place] for key, x in self._rows.items()}, self._lot[place]

    def _new_columns(self, rows: Samples, size: int) -> Samples:
        columns = self._likelihood.complete_samples(dict(rows), self._rng, workers=self._evaluator.workers)
        columns = {key: np.asarray(x) for key, x in columns.items()}
        needed = {"log_likelihood", "binning_error", *self._likelihood.marginalized_parameters}
        if bad := sorted(key for key in needed | set(columns) if np.shape(columns.get(key, ()))[:1] != (size,)):
            raise InputError(f"complete_samples gave no column of {size} values for {', '.join(bad)}. Return each.")
        if not np.all(columns["binning_error"] > -np.inf):
            worst = int(np.argmin(columns["binning_error"] > -np.inf))
            point = ", ".join(f"{key} = {rows[key][worst]:.10g}" for key in self._evaluator.prior.keys)
            raise AccuracyError(
                f"The likelihood's error is {columns['binning_error'][worst]} at {point}, so the samples cannot be "
                "reweighted. Keep the prior away from that point."
            )
        return columns | {"log_likelihood": columns["log_likelihood"] + self._evaluator.offset}

    def _summarise(
        self, sample: WeightedSample, rows: Samples, ln_w: Array, kept: np.ndarray, faults: list[str]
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
        return Posterior(
            rows={key: x[kept] for key, x in rows.items()},
            ln_z=sample.ln_z + ln_ratio,
            ln_z_error=float(np.hypot(sample.ln_z_error, error)),
            effective_samples=weights.effective_size(sample.ln_w) * efficiency,
            pareto_k=sample.pareto_k,
            efficiency=efficiency,
            refinements=self._refinements,
            faults=tuple(faults),
        )
