"""The class behind `sampler="phenomx"`."""

import datetime
import hashlib
import inspect
import logging
import re
import signal
import sys
import time
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import bilby
import numpy as np
import scipy
from bilby.core.prior import DeltaFunction
from bilby.core.result import Result
from bilby.core.sampler.base_sampler import Sampler, signal_wrapper
from bilby.core.utils import random

from bilby_phenomx import __version__, _compat
from bilby_phenomx._core import progress
from bilby_phenomx._core.findings import report, warn
from bilby_phenomx._core.seeding import seeded
from bilby_phenomx._core.types import Real
from bilby_phenomx._records.portable import likelihood_record, portable
from bilby_phenomx._records.stored_findings import recording
from bilby_phenomx._records.verdict import not_converged
from bilby_phenomx.errors import InputError
from bilby_phenomx.sampler.adapter import results, settings
from bilby_phenomx.sampler.adapter.checkpoint import Checkpoint, StaleCheckpointError
from bilby_phenomx.sampler.adapter.correction import Corrector, Posterior
from bilby_phenomx.sampler.adapter.evaluation import UnitLikelihood, offers
from bilby_phenomx.sampler.adapter.prior import UnitPrior
from bilby_phenomx.sampler.importance import ImportanceSampler, WeightedSample

logger = logging.getLogger("bilby.phenomx")

FORMAT_VERSION = 1  # of meta_data["phenomx"]
_BILBY_KEYS = set(inspect.signature(Sampler.__init__).parameters) - {"self", "likelihood", "priors", "kwargs"}
_VERSIONS = {
    "bilby_phenomx": __version__,
    "bilby": bilby.__version__,
    "numpy": np.__version__,
    "scipy": scipy.__version__,
}


@_compat.never_reusing_results  # the checkpoint, which is verified, serves instead
@_compat.with_test_run
class PhenomX(Sampler):
    """Adaptive importance sampling, for a likelihood of a few parameters.

    Parameters
    ----------
    nsamples : int
        The fewest independent, equally weighted samples to return (5000).
    max_calls : int
        The likelihood calls after which importance sampling gives up (300 for each sample, and at least 1.5 million).
    seed : int
        Also `sampling_seed`. By default it is drawn from bilby's generator, which is otherwise left as it was.
    hand_over : bool
        Whether dynesty takes over then (True). If not, the result is flagged as unconverged.
    resume, check_point : bool
        Whether to read, and to write, the checkpoint (True).
    check_point_delta_t : float
        Seconds between checkpoints (600).
    print_progress : bool
        Whether to log progress (True).
    nlive, naccept, nact, walks, maxmcmc, sample, bound, proposals, dlogz, print_method, check_point_plot, n_check_point
        Passed to dynesty after a hand-over.
    """

    sampler_name = "phenomx"
    external_sampler_name = "bilby_phenomx"
    sampling_seed_key = "seed"
    default_kwargs = settings.parse({}).as_keywords()

    @seeded(0)  # bilby draws even a fixed parameter's value from its generator
    def __init__(self, likelihood: Any, priors: Any, **kwargs: Any) -> None:
        general = {key: kwargs.pop(key) for key in _BILBY_KEYS if key in kwargs}
        counts = [general.get("npool"), *(kwargs.pop(key) for key in self.npool_equiv_kwargs if key in kwargs)]
        workers = max(settings.whole_number("npool", 1 if count is None else count, least=1) for count in counts)
        self._settings = settings.parse(kwargs)
        self._checkpoint: Checkpoint | None = None
        self._writing = self._interrupted = False
        # bilby's own start-up times 100 calls, and never ends if no point meets the constraints.
        super().__init__(likelihood, priors, **(general | {"npool": workers, "soft_init": True}), **kwargs)

        if self.priors.test_has_redundant_keys():
            raise InputError(f"Some of the priors {', '.join(self.priors)} determine others. Remove those.")
        self._prior = UnitPrior(self.priors, self.search_parameter_keys, self.parameters)
        self._true_priors = self._prior.with_true_priors(likelihood)
        self._evaluator = UnitLikelihood(likelihood, self._prior, general.get("use_ratio"), workers)
        self.use_ratio = self.result.use_ratio = self._evaluator.use_ratio
        self._folder = Path(self.get_expected_outputs(str(self.outdir), self.label)[1][0])
        if offers(self.likelihood, "complete_samples") and self.result.meta_data.get("reweighting_configuration"):
            raise InputError(
                f"reweighting-configuration cannot follow {type(likelihood).__name__}, whose samples are already "
                "reweighted to the exact likelihood: bilby_pipe would weigh them against the wrong values. "
                "Remove that line, and if need be call bilby.core.result.reweight on the finished result."
            )

    @property
    def kwargs(self) -> dict[str, Any]:
        return self._settings.as_keywords()

    @kwargs.setter
    def kwargs(self, kwargs: dict[str, Any]) -> None:
        self._settings = settings.parse(kwargs)

    def run_sampler(self) -> Result:
        self._interrupted = False
        findings: dict[str, str] = {}
        handlers = {number: signal.getsignal(number) for number in (signal.SIGTERM, signal.SIGINT, signal.SIGALRM)}
        try:
            with (
                recording(findings),
                progress.step("Sampling" if self._settings.print_progress else None) as self._step,
            ):
                result = self._run()
            result.meta_data["phenomx"].update(findings)
            return result
        finally:
            self._evaluator.close()
            # signal_wrapper leaves its handlers in place after an error.
            for number, handler in handlers.items():
                with suppress(ValueError, TypeError):  # not the main thread, or a handler not set from Python
                    signal.signal(number, handler)

    def write_current_state(self) -> None:
        """Write the checkpoint, then exit if a signal has come."""
        if self._settings.check_point and self._checkpoint is not None:
            self._writing = True
            try:
                self._checkpoint.write()
            finally:
                self._writing = False
        if self._interrupted:
            sys.exit(self.exit_code)

    def write_current_state_and_exit(self, signum: int | None = None, frame: Any = None) -> None:
        """Handle a signal. bilby's own handler does nothing if `npool` is above 1 and the sampler has no pool."""
        _compat.log_interruption(self, signum)
        self._interrupted = True
        if not self._writing:  # else that write ends first
            self.write_current_state()

    def run_test(self) -> Result:
        """A very short run, for bilby's test mode."""
        self._settings = replace(self._settings, nsamples=100, max_calls=3000, hand_over=False)
        return self.run_sampler()

    @signal_wrapper
    def _run(self) -> Result:
        seed = self._settings.seed if self._settings.seed is not None else int(random.rng.integers(2**31))
        blank = (self._evaluator, self._folder / "checkpoint.npz", self._digest(), seed)
        checkpoint = Checkpoint(*blank)
        if self._settings.resume:
            checkpoint.load(any_seed=not self._seed_was_chosen())
        # For a likelihood that draws. Parallel jobs may share a seed, but not a label.
        with seeded(np.random.SeedSequence([checkpoint.seed, *str(self.label).encode()])):
            try:
                return self._sample(checkpoint)
            except StaleCheckpointError:
                return self._sample(Checkpoint(*blank))

    def _sample(self, checkpoint: Checkpoint) -> Result:
        self._checkpoint = checkpoint
        # bilby_pipe gives every parallel job the same seed if that is 0, or is among the sampler's keywords.
        job = re.search(r"_par(\d+)$", self.label)
        streams = np.random.default_rng([checkpoint.seed, int(job[1]) + 1 if job else 0]).spawn(5)
        ln_allowed, allowed_error = self._prior.ln_allowed_fraction(streams[0])
        chosen, evaluator = self._settings, self._evaluator
        corrector = Corrector(self.likelihood, self._prior, streams[1], evaluator.workers, evaluator.offset)
        logger.info("Sampling %s with seed %d.", ", ".join(self._prior.keys), checkpoint.seed)
        guides = self._hints(), self._after_batch, evaluator.features, evaluator.axial_pairs
        with ExitStack() as rough:
            sharpen = None
            if offers(self.likelihood, "importance_sampling"):
                rough.enter_context(self.likelihood.importance_sampling())
                sharpen = rough.close
            relocate = self._relocate if offers(self.likelihood, "refine") else None
            remedies = sharpen, relocate, self._steady if offers(self.likelihood, "steady") else None
            sampler = ImportanceSampler(
                self._prior.transform, checkpoint, self.ndim, streams[2], chosen.max_calls, *guides, *remedies
            )
            outcome = corrector.posterior(sampler, chosen.nsamples, give_up=chosen.hand_over)
        self.write_current_state()

        calls, reasons = sampler.calls, outcome.faults if isinstance(outcome, WeightedSample) else ()
        if isinstance(outcome, WeightedSample):
            from bilby_phenomx.sampler.adapter.handover import NestedSampler

            warn(f"Importance sampling did not converge: {'; '.join(reasons)}. Handing over to dynesty.")
            self._step.detail = "dynesty has taken over"
            nested = NestedSampler(evaluator, chosen, outcome, self._folder, self.exit_code, streams[3])
            outcome = corrector.posterior(nested, chosen.nsamples)
            calls += nested.calls
        assert isinstance(outcome, Posterior)
        outcome = replace(
            outcome, ln_z=outcome.ln_z - ln_allowed, ln_z_error=float(np.hypot(outcome.ln_z_error, allowed_error))
        )
        results.store_rows(self.result, outcome.rows, self._true_priors, ln_allowed, self.likelihood)
        results.prepare_for_bilby(self.result, outcome.rows, seed=int(streams[4].integers(2**31)))
        self._record(outcome, checkpoint, calls, reasons)
        return self.result

    def _relocate(self, unit_dn: Real) -> None:
        rows, rng = self._prior.samples(self._prior.transform(unit_dn)), np.random.default_rng(0)
        if offers(self.likelihood, "complete_samples"):
            rows |= self.likelihood.complete_samples(dict(rows), rng, workers=self._evaluator.workers)
        self.likelihood.refine(rows)

    def _steady(self, *units_dn: Real) -> None:
        self.likelihood.steady(*(self._prior.samples(self._prior.transform(unit_dn)) for unit_dn in units_dn))

    def _hints(self) -> Real | None:
        if not offers(self.likelihood, "search_samples"):
            return None
        samples = self.likelihood.search_samples()
        if missing := [key for key in self._prior.keys if key not in samples]:
            warn(f"The likelihood's search gives no {', '.join(missing)}, so it cannot guide the sampler.")
            return None
        hints_dn = self._prior.invert(samples)
        if hints_dn.size == 0:
            warn("No point of the likelihood's search is inside the prior, so it cannot guide the sampler.")
        return hints_dn

    def _after_batch(self, calls: int, rows: int) -> None:
        now = time.monotonic()
        self._step.detail = f"{calls:,} likelihood calls, {rows:,} of {self._settings.nsamples:,} samples"
        due = self._checkpoint is not None and now - self._checkpoint.written >= self._settings.check_point_delta_t
        if due or self._interrupted:  # Python ignores a handler's exit if it ran in a finaliser or a callback from C
            self.write_current_state()

    def _seed_was_chosen(self) -> bool:
        """If the ini has no seed, bilby_pipe draws a new one each time that a job starts."""
        options = self.result.meta_data.get("command_line_args") or {}
        drawn = options.get("sampling_seed", 0) is None and "seed" not in str(options.get("sampler_kwargs"))
        return self._settings.seed is not None and not drawn

    def _digest(self) -> str:
        """What a checkpoint must share with this run. It is stored, so it must not change between releases."""
        # A placeholder counts with the value at which the likelihood is evaluated.
        hidden = getattr(self.likelihood, "placeholders", {})
        items = [(key, DeltaFunction(hidden[key], key) if key in hidden else p) for key, p in self.priors.items()]
        priors = re.sub(r" at 0x[0-9a-f]+", "", repr(items))
        noise = f"{self.likelihood.noise_log_likelihood():.10g}"
        parts = (priors, type(self.likelihood).__qualname__, noise, self.use_ratio)
        return hashlib.sha256(repr(parts).encode()).hexdigest()

    def _record(self, posterior: Posterior, checkpoint: Checkpoint, calls: int, reasons: tuple[str, ...]) -> None:
        """Store the evidence and the sampler's record. `reasons` are those for a hand-over."""
        result, seconds, size = self.result, checkpoint.seconds, len(posterior.rows["log_likelihood"])
        result.log_evidence, result.log_evidence_err = posterior.ln_z, posterior.ln_z_error
        result.information_gain = float(np.mean(posterior.rows["log_likelihood"]) - posterior.ln_z)
        result.num_likelihood_evaluations = calls
        result.sampling_time = datetime.timedelta(seconds=seconds)
        result.sampler_kwargs = portable(self.kwargs | {"seed": checkpoint.seed, "npool": self.npool})
        result.meta_data["likelihood"] = likelihood_record(self.likelihood.meta_data)
        result.meta_data["phenomx"] = portable(
            {
                "format_version": FORMAT_VERSION,
                "seed": checkpoint.seed,
                "versions": _VERSIONS,
                "settings": result.sampler_kwargs,
                "likelihood_calls": calls,
                "effective_samples": posterior.effective_samples,
                "pareto_k": posterior.pareto_k,
                "reweighting_efficiency": posterior.efficiency,
                "refinements": posterior.refinements,
                "converged": not posterior.faults,
                "faults": "; ".join(posterior.faults),
                "handed_over": bool(reasons),
                "hand_over_reason": "; ".join(reasons),
                "sampling_seconds": seconds,
            }
        )
        logger.info("%d samples from %d likelihood calls, in %.1f s.", size, calls, seconds)
        if posterior.faults:
            report(not_converged("; ".join(posterior.faults)))
        elif size < self._settings.nsamples:
            warn(f"dynesty gave {size} samples, not {self._settings.nsamples}. Raise nlive for more.")
