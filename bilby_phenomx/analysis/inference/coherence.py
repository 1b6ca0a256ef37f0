"""The coherence test: one signal in all detectors, against an independent signal in each.

As in bilby_pipe, each detector is also analysed alone, with the same data, model and priors. With B the Bayes factors
of signal against noise, ln B(coherent against incoherent) = ln B(network) − Σ_k ln B(detector k)
(Veitch and Vecchio, arXiv:0911.3820).
"""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

from bilby.core.result import Result
from bilby.gw.detector import InterferometerList

from bilby_phenomx._core.findings import Finding, Grade, texts
from bilby_phenomx._records import verdict
from bilby_phenomx._records.stored_findings import to_record
from bilby_phenomx.analysis.problem.build import Problem

# By Markov's inequality, at most one coherent signal from the prior in 100 gives odds of 100 against itself.
_LN_ODDS = math.log(100)


def one_detector(problem: Problem, name: str) -> Problem:
    """The problem without the other detectors' data and calibration."""
    others = {ifo.name for ifo in problem.interferometers} - {name}
    priors = problem.priors.copy()
    for key in [key for key in priors if key.startswith("recalib_") and others & set(key.split("_"))]:
        del priors[key]
    return dataclasses.replace(
        problem,
        interferometers=InterferometerList([ifo for ifo in problem.interferometers if ifo.name == name]),
        priors=priors,
        response_curves={key: path for key, path in (problem.response_curves or {}).items() if key == name} or None,
        generation_function=None,  # it may need every detector, and cannot change the evidence
    )


def coherence_record(network: Result, alone: Mapping[str, Result]) -> dict[str, Any]:
    """The Bayes factor with its standard error, those of the detectors `alone`, and what they show."""
    ln_b = network.log_bayes_factor - sum(result.log_bayes_factor for result in alone.values())
    error = math.hypot(network.log_evidence_err, *(result.log_evidence_err for result in alone.values()))
    warnings = [
        f"The coherence test must not be trusted, because the analysis of {name} alone has failed a check. {failure}"
        for name, result in alone.items()
        for failure in texts(verdict.findings_of(verdict.checks(result)), Grade.FAILURE)[:1]
    ]
    if math.isnan(ln_b):
        warnings.append(f"The coherence test needs evidences, which {network.sampler} does not give. Use phenomx.")
    elif ln_b + 3 * error < -_LN_ODDS:
        warnings.append(
            f"The data favour an independent signal in each detector over one signal in all, by {-ln_b:.1f} in ln B. "
            "Look for a glitch, a wrong time stamp or calibration, or a prior that excludes the source."
        )
    return {
        "ln_bayes_factor": float(ln_b),
        "error": error,
        "detectors": {name: float(result.log_bayes_factor) for name, result in alone.items()},
        **to_record([Finding(Grade.WARNING, text) for text in warnings]),
    }
