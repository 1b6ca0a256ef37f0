"""Decide what to do about glitches and excess noise in the data of the analysis, once the trigger is known."""

import itertools
import math
from collections.abc import Mapping

import numpy as np
from bilby.core.result import Result

from bilby_phenomx._core.findings import Finding, Grade, report, warn
from bilby_phenomx._records.verdict import record
from bilby_phenomx.analysis.event.segment import Segment
from bilby_phenomx.analysis.event.trigger.matched_filter import Trigger
from bilby_phenomx.analysis.event.trigger.search import Span
from bilby_phenomx.data.strain import Strain
from bilby_phenomx.data.transients import LOUD, Inpainter, Transient
from bilby_phenomx.errors import InputError

# A hole takes a share ε of the signal's SNR² from the data, but not from the templates' norm. That lowers the fitted
# amplitude by ε, against an error of 1/ρ. So ε may be 1/ρ, and at most this.
_LARGEST_SHARE = 0.05
_MERGER = 0.05  # s on each side of it that no hole may touch, since the search favours templates that avoid a hole
_UNSEEN = 0.5  # s about the window in which a signal that the search cannot find may have much of its SNR
_TRAVEL = 0.04  # s; light crosses the Earth in this time
_FAILING = 2  # the grade in `band_excess` of a band that fails the noise check
_HIGHEST_START = 2.5  # times the first lowest frequency; noise that reaches higher is not only at the band's edge


def without_glitches(
    inpainters: Mapping[str, Inpainter], trigger: Trigger, window: Span, segment: Segment
) -> dict[str, Strain]:
    """Inpaint the loud transients that are not the signal, or refuse those too near it. `window` holds the merger."""
    glitches = [
        transient
        for inpainter in inpainters.values()
        for transient in inpainter.transients
        if transient.snr >= LOUD
        and not (transient.at_edge or (trigger.significant and trigger.accounts_for(transient)))
    ]
    inside = [glitch for glitch in glitches if glitch.is_near(segment.start, segment.end)]
    for one, other in itertools.combinations(inside, 2):
        if one.detector != other.detector and abs(one.time - other.time) < _TRAVEL:
            raise InputError(
                f"There are loud transients in {one} and in {other}, which the search's best template does not fit. "
                "As they coincide they may be a signal, so they are not inpainted. Check the event's time, leave a "
                "detector with a glitch out with --detectors, or write an ini with a model that suits the signal."
            )
    for glitch in sorted(inside, key=lambda glitch: -glitch.snr):
        _judge(glitch, trigger, window)
    if outside := [str(glitch) for glitch in glitches if glitch not in inside]:
        report(
            Finding(Grade.NOTICE, f"Loud transients outside the segment are kept out of the PSD: {', '.join(outside)}.")
        )
    return {
        name: inpainter.inpainted([glitch for glitch in glitches if glitch.detector == name])
        for name, inpainter in inpainters.items()
    }


def above_excess_noise(result: Result, first_lowest: Mapping[str, float]) -> dict[str, float]:
    """New lowest frequencies (Hz) for those of these detectors whose only failing bands are their lowest."""
    raised = {}
    for name, lowest in first_lowest.items():
        entry = record(result, "likelihood", "data_checks", "detectors", name)
        if "band_excess" not in entry:
            continue
        failing_b = np.asarray(entry["band_excess"]) == _FAILING
        # A run of bands is graded together, and its last may have little of the excess.
        loud_b = failing_b & (np.asarray(entry["band_power"]) > 1 + 3 * np.asarray(entry["band_error"]))
        noisy_b = (loud_b if loud_b.any() else failing_b) | (
            np.asarray(entry.get("band_excess_on_signal", 0)) == _FAILING
        )
        if noisy_b.any() and (top := entry["band_edges"][np.flatnonzero(noisy_b)[-1] + 1]) <= _HIGHEST_START * lowest:
            raised[name] = float(math.ceil(top))
    return raised


def _judge(glitch: Transient, trigger: Trigger, window: Span) -> None:
    name, share = glitch.detector, trigger.share(glitch) if trigger.significant else 0.0
    remedy = "Use strain from which it has been subtracted"
    if len(trigger.snrs) > 1:
        remedy += f", or leave {name} out with --detectors. If it is the signal, give --detectors {name}."
    else:
        remedy += ". If it is a signal that aligned-spin templates do not fit, write an ini for it, and `run` that."
    limit = min(_LARGEST_SHARE, 1 / max(trigger.snrs[name], 1))
    if not trigger.significant and glitch.is_near(*window, _UNSEEN):
        raise InputError(f"There is a loud glitch in {glitch}, and no clear signal beside it. {remedy}")
    if trigger.significant and (
        share > limit or glitch.is_near(trigger.arrivals[name], trigger.arrivals[name], _MERGER)
    ):
        raise InputError(
            f"There is a loud glitch in {glitch}, too near the merger at GPS {trigger.time:.2f} to be inpainted: its "
            f"hole would take {share:.0%} of the signal's SNR² in {name}. A hole may take {limit:.1%}, and must be "
            f"{_MERGER:g} s from the merger. {remedy}"
        )
    taken = f", which takes {share:.1%} of the signal's SNR² in {name}" if trigger.significant else ""
    warn(
        f"A loud glitch in {glitch} has been inpainted over {glitch.end - glitch.start:.2f} s{taken}. "
        "For a publication, use strain from which the glitch has been subtracted."
    )
