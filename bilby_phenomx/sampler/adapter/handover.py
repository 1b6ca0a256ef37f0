"""The hand-over: when importance sampling fails, dynesty gives the weighted points."""

import hashlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from bilby.core.sampler.dynesty import Dynesty

from bilby_phenomx import _compat
from bilby_phenomx._core.types import Real
from bilby_phenomx.errors import InputError
from bilby_phenomx.sampler.adapter.checkpoint import discard_unreadable_pickles
from bilby_phenomx.sampler.adapter.evaluation import UnitLikelihood
from bilby_phenomx.sampler.adapter.settings import SamplerSettings
from bilby_phenomx.sampler.importance import LN_ZERO, WeightedSample

_DEFAULTS: dict[str, Any] = {
    "nlive": 1000,
    "sample": "acceptance-walk",
    "naccept": 20,
    "print_method": "interval-60",
    "check_point_plot": False,
}
_MOST_DRAWS_A_POINT = 10_000  # from the prior, to find each first live point
# However poor, an importance estimate is unbiased, so it exceeds 100 times the evidence once in 100 runs at most.
_LN_MARKOV_FACTOR = float(np.log(100))


@_compat.never_reusing_results
class _Dynesty(Dynesty):
    external_sampler_name = "dynesty"


class NestedSampler:
    """Runs dynesty once, and again after each `restart`. `failed` is the importance sample that it replaces."""

    def __init__(
        self,
        evaluator: UnitLikelihood,
        settings: SamplerSettings,
        failed: WeightedSample,
        folder: Path,
        exit_code: int,
        rng: np.random.Generator,
    ) -> None:
        self._evaluator, self._settings = evaluator, settings
        self._folder, self._exit_code, self._rng = folder, exit_code, rng
        self._keywords = _DEFAULTS | settings.dynesty
        # dynesty resumes from any file of the right name, so the name depends on what this likelihood gave.
        self._name = hashlib.sha256(failed.ln_w.round(4).tobytes() + json.dumps(self._keywords).encode()).hexdigest()
        self._ln_z_floor = failed.ln_z - _LN_MARKOV_FACTOR
        self._sample: WeightedSample | None = None
        self.transform: Callable[[Real], Real] = evaluator.prior.transform
        self.stages, self.calls = 1, 0

    def restart(self) -> None:
        self._sample, self._ln_z_floor = None, -np.inf
        self.stages += 1

    def sample(self, rows: int) -> WeightedSample:
        """All that one run gives, which may be fewer than `rows`."""
        if self._sample is None:
            self._sample = self._run()
        return self._sample

    def _first_points(self, count: int) -> tuple[tuple[Any, ...], float, float]:
        """Live points where the likelihood is positive, ln of that region's share of the prior, and its error.

        bilby too starts dynesty in this region, but leaves its share out of the evidence.
        """
        evaluator, draws = self._evaluator, 0
        unit_parts: list[Real] = []
        ln_l_parts: list[Real] = []
        while (found := sum(map(len, ln_l_parts))) < count:
            if draws > _MOST_DRAWS_A_POINT * count:
                raise InputError(
                    f"The likelihood is positive at only {found} of {draws} draws from the prior, too few to start "
                    "dynesty. Narrow the prior to where it is."
                )
            unit_dn = self._rng.random((len(evaluator.prior.keys), 2 * count))
            ln_l = evaluator(unit_dn)
            unit_parts.append(unit_dn[:, ln_l > LN_ZERO])
            ln_l_parts.append(ln_l[ln_l > LN_ZERO])
            draws += 2 * count
        self.calls += draws
        unit_dn = np.hstack(unit_parts)[:, :count]
        theta_dn = evaluator.prior.transform(unit_dn)
        points = (unit_dn.T.copy(), theta_dn.T.copy(), np.concatenate(ln_l_parts)[:count], None)
        return points, float(np.log(found / draws)), float(np.sqrt(1 / found - 1 / draws))

    def _run(self) -> WeightedSample:
        evaluator, settings = self._evaluator, self._settings
        live_points, ln_share, share_error = self._first_points(int(self._keywords["nlive"]))
        evaluator.close()
        self._folder.mkdir(parents=True, exist_ok=True)
        if settings.resume:
            discard_unreadable_pickles(self._folder)
        sampler = _Dynesty(
            evaluator.likelihood,
            evaluator.prior.priors,
            outdir=str(self._folder),
            label=f"dynesty_{self._name[:16]}_{self.stages}",
            use_ratio=evaluator.use_ratio,
            exit_code=self._exit_code,
            npool=evaluator.workers,
            sampling_seed=int(self._rng.integers(2**63)),
            live_points=live_points,
            resume=settings.resume,
            check_point=settings.check_point,
            check_point_delta_t=settings.check_point_delta_t,
            print_progress=settings.print_progress,
            **self._keywords,
        )
        sampler.kwargs["reflective"] = None  # a correlated step, once reflected, breaks detailed balance
        result = sampler.run_sampler()
        self.calls += int(result.num_likelihood_evaluations)
        run = sampler.sampler.results
        ln_z, error = float(result.log_evidence) + ln_share, float(np.hypot(result.log_evidence_err, share_error))
        faults = []
        if not ln_z + 3 * error > self._ln_z_floor:
            shortfall = self._ln_z_floor + _LN_MARKOV_FACTOR - ln_z
            faults.append(f"dynesty has missed a peak: its ln Z is {shortfall:.1f} below that of importance sampling")
        uniform = self._rng.random(len(run.logl))
        return WeightedSample(run.samples_u.T, run.logl, run.logwt, uniform, ln_z, error, np.nan, tuple(faults))
