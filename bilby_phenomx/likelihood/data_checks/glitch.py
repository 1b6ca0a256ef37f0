"""Decide whether a glitch lies under the signal, whether the detectors agree, and what that does to the posterior."""

import math
from collections.abc import Sequence
from typing import Any

from bilby_phenomx._core.findings import Finding, Grade
from bilby_phenomx.likelihood.data_checks.stretch import Stretch
from bilby_phenomx.likelihood.data_checks.transients import (
    TransientFit,
    coherent_sine_gaussian,
    sine_gaussian_in,
    sine_gaussian_share,
    waveform_in,
)

_WARNING_CHANCE, _FAILURE_CHANCE = 5e-3, 1e-5  # bounds on how often Gaussian noise gives a run such a gain
_DECISIVE = 10.0  # a lead in gain that settles which of two explanations holds: a likelihood ratio of 150
_HARMLESS_SHIFT = 1.0  # standard deviations: a bias below the statistical error
_MISMATCH = 0.25  # the share of a signal's SNR that physics outside the model may put into one sine-Gaussian
_RIVAL = 0.5  # a transient with this share of the fit's SNR may be the signal itself
_DETECTED_SNR = 7.0  # a weaker fit may be a peak of the noise, on which the detectors need not agree
_CONFIRMING_SNR = 5.0  # less, in the other detectors together, may be noise
_GLITCH_LIKE = 0.6  # a waveform with this share of its power in one sine-Gaussian can have been fitted to a glitch


def threshold(trials: int, chance: float) -> float:
    """The gain that any of so many χ² variables with two degrees of freedom exceeds with at most this chance."""
    return 2 * math.log(max(trials, 1) / chance)


def find_glitch(stretch: Stretch, names: Sequence[str]) -> tuple[str, list[Finding], dict[str, Any]]:
    """A summary, at most one finding, and the numbers of the transient with the highest gain."""
    several = len(names) > 1
    found = [(sine_gaussian_in(stretch, k), name, "glitch") for k, name in enumerate(names)]
    if several and stretch.snr > _DETECTED_SNR:
        found += [(waveform_in(stretch, k), name, "disagreement") for k, name in enumerate(names)]
    best, name, kind = max(found, key=lambda entry: entry[0].gain)
    trials = sum(entry[0].trials for entry in found)
    least = threshold(trials, _WARNING_CHANCE)
    numbers = {"detector": name, "threshold": least} | best._asdict() | {"trials": trials}
    summary = (
        f"The best transient near the merger, in {name}, raises ln L by {best.gain / 2:.1f}, where Gaussian noise "
        f"stays below {least / 2:.1f}."
    )
    if not best.gain > least:
        return summary, [], numbers | {"kind": "none"}

    coherent = coherent_sine_gaussian(stretch) if several else best
    # Physics that the model lacks leaves a small share of the signal, in every detector that can see it.
    may_be_signal = coherent.gain > best.gain - _DECISIVE and math.sqrt(best.gain) < _MISMATCH * stretch.snr
    if coherent.gain > best.gain + _DECISIVE:
        kind, (harmful, text) = "coherent", _coherent(stretch, coherent)
    elif kind == "disagreement" and not may_be_signal:
        harmful, text = True, _disagreement(stretch, names, name, best)
    else:
        kind, (harmful, text) = "glitch", _glitch(stretch, names, name, best, may_be_signal)
        rivals = [other for each, other, _ in found if other != name and each.gain > max(least, best.gain - _DECISIVE)]
        text += f" A glitch in {rivals[0]} explains the data nearly as well." if rivals else ""
    grade = Grade.FAILURE if harmful and best.gain > threshold(trials, _FAILURE_CHANCE) else Grade.WARNING
    return summary, [Finding(grade, text)], numbers | {"kind": kind, "coherent_gain": coherent.gain}


def _glitch(
    stretch: Stretch, names: Sequence[str], name: str, glitch: TransientFit, may_be_signal: bool
) -> tuple[bool, str]:
    """Whether the posterior is spoilt, and the message."""
    text = (
        f"{name} has a {'transient' if may_be_signal else 'glitch'} at GPS {glitch.time:.3f}, near "
        f"{glitch.frequency:.0f} Hz and of SNR {glitch.snr:.0f}: with it, ln L rises by {glitch.gain / 2:.0f}."
    )
    if doubt := _may_be_swapped(stretch, names, glitch):
        return True, f"{text} {doubt}"
    if glitch.shift <= _HARMLESS_SHIFT:
        return False, f"{text} It overlaps the signal little, and moves the posterior by under one standard deviation."
    text += f" The fit has absorbed a part, which moves the posterior by up to {glitch.shift:.1f} standard deviations."
    remedy = f"subtract it from the strain, raise {name}'s minimum frequency above it, or leave {name} out."
    if may_be_signal:
        return False, (
            f"{text} The data cannot tell a glitch from a part of this loud signal that the model lacks. Try a model "
            f"with higher harmonics or precession. If the transient stays, {remedy}"
        )
    return True, f"{text} {remedy[0].upper()}{remedy[1:]}"


def _coherent(stretch: Stretch, transient: TransientFit) -> tuple[bool, str]:
    text = (
        f"The fit leaves an SNR of {math.sqrt(transient.gain):.0f} at GPS {transient.time:.3f}, near "
        f"{transient.frequency:.0f} Hz, which the detectors see as they see the signal. So it is not a glitch in one."
    )
    if math.sqrt(transient.gain) > _RIVAL * stretch.snr:
        return True, f"{text} The fit has missed much of the signal: widen the priors of the masses and the time."
    return False, (
        f"{text} Expect a bias: the signal lies outside the prior, or needs physics that the model lacks, such as "
        "higher harmonics or precession."
    )


def _disagreement(stretch: Stretch, names: Sequence[str], name: str, copy: TransientFit) -> str:
    remedy = f"Check the times, signs and calibration of the strain, and look for a glitch in {name}."
    return (
        f"The detectors do not agree on one signal. At GPS {copy.time:.3f}, {name} holds the fitted waveform with a "
        f"time, amplitude or phase of its own, which explains the data better by {copy.gain / 2:.0f} in ln L. "
        f"{remedy} {_may_be_swapped(stretch, names, copy)}"
    ).rstrip()


def _may_be_swapped(stretch: Stretch, names: Sequence[str], transient: TransientFit) -> str:
    """A sentence if the fit may be a glitch and the transient the signal, and else nothing."""
    k = int(stretch.snr_k.argmax())
    confirmed = stretch.snr**2 - stretch.snr_k[k] ** 2 > _CONFIRMING_SNR**2
    if confirmed or transient.snr < _RIVAL * stretch.snr or sine_gaussian_share(stretch, k) < _GLITCH_LIKE:
        return ""
    return (
        f"The fit is short and rests on {names[k]} alone, so it may itself be a glitch there, at GPS "
        f"{stretch.merger_time:.3f}. Look at the whitened strain, and analyse each detector alone."
    )
