"""Scores of a posterior against the injected values: its bias, its width and the truth's quantile."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from bilby.core.result import Result
from bilby.gw.waveform_generator import WaveformGenerator
from numpy.typing import ArrayLike
from scipy.stats import circmean

_FIXED = 1e-9  # a narrower posterior is rounding about a value that the prior fixes
COLUMNS = ("truth", "median", "lower", "upper", "width", "bias", "quantile")
PERIODS = {"ra": 2 * math.pi, "psi": math.pi, "phase": 2 * math.pi}  # of any signal
_SAME_WAVEFORM = 1e-6  # relative; above the rounding of a model, and below any harmonic that could be measured


def is_conventional(name: str) -> bool:
    """Whether this parameter is a time or a phase, whose origin differs from model to model."""
    return name in ("phase", "delta_phase") or name.endswith("_time")


def angle_periods(generator: WaveformGenerator, binary: Mapping[str, float]) -> dict[str, float]:
    """The periods of the angles' marginal posteriors, for the model of `generator`, tried on one generic binary.

    Adding π/2 to psi negates any signal. Adding π/2 to phase negates one that has only the harmonic m = 2. The two
    together then change nothing, so both posteriors repeat after π/2. Any other harmonic breaks that symmetry.
    """
    turned = {key: value + math.pi / 2 * (key in ("phase", "delta_phase")) for key, value in binary.items()}
    first, second = (generator.frequency_domain_strain(dict(each)) for each in (binary, turned))
    if first is None or second is None:
        return PERIODS
    rest, size = np.linalg.norm([first[key] + second[key] for key in first]), np.linalg.norm([*first.values()])
    return PERIODS | dict.fromkeys(("psi", "phase"), math.pi / 2) if rest < _SAME_WAVEFORM * size else PERIODS


def score(samples: ArrayLike, truth: float, period: float | None = None) -> dict[str, float]:
    """The median, the 90% interval, the standard deviation, the bias in units of it, and the truth's quantile."""
    values = np.asarray(samples, float)
    quantile, target = float(np.mean(values < truth)), truth
    if period is not None:  # a peak that straddles the ends of the range is one peak
        start = circmean(values, high=period) - period / 2
        values, target = start + (values - start) % period, start + (truth - start) % period
    offsets = values - target  # exact for GPS times, whose squares are not
    median, lower, upper = np.quantile(offsets, [0.5, 0.05, 0.95])
    width = float(np.std(offsets))
    bias, quantile = (median / width, quantile) if width > _FIXED * max(abs(median), 1e-3) else (math.nan, math.nan)
    numbers = (truth, truth + median, truth + lower, truth + upper, width, bias, quantile)
    return dict(zip(COLUMNS, map(float, numbers), strict=True))


def score_parameters(
    result: Result, truth: Mapping[str, float], periods: Mapping[str, float], same_convention: bool
) -> dict[str, dict[str, float]]:
    """Score each parameter of `truth` that the posterior has. Time and phase are scored only in one convention."""
    scores = {}
    for name in truth:
        if name in result.posterior:
            scores[name] = score(result.posterior[name], truth[name], periods.get(name))
            if is_conventional(name) and not same_convention:
                scores[name] |= {"bias": math.nan, "quantile": math.nan}
    return scores


def signal_strength(result: Result) -> dict[str, Any]:
    """Network SNRs: the injection's optimal one, and the posterior's median matched-filter one."""
    detectors = result.meta_data["likelihood"]["interferometers"]
    squares = sum(np.abs(result.posterior[f"{name}_matched_filter_snr"].to_numpy()) ** 2 for name in detectors)
    return {
        "injected_snr": math.hypot(*(float(detector["optimal_SNR"]) for detector in detectors.values())),
        "recovered_snr": float(np.sqrt(np.median(squares))),
        "ln_bayes_factor": float(result.log_bayes_factor),
        "ln_bayes_factor_error": float(result.log_evidence_err),
    }
