"""Choose the segment and the band that hold the prior's longest signal, clear of the taper."""

import math
from dataclasses import dataclass, replace

import numpy as np
from bilby.gw.utils import calculate_time_to_merger

from bilby_phenomx.analysis.event.lookup import Span
from bilby_phenomx.analysis.event.prior_ranges import Ranges
from bilby_phenomx.analysis.event.request import EventRequest
from bilby_phenomx.analysis.event.trigger.bank import component_masses
from bilby_phenomx.data.limits import check_segment
from bilby_phenomx.errors import InputError

ROLL_OFF = 1.0  # s; bilby_pipe's 0.4 s spreads LIGO's calibration lines over 25 to 45 Hz
AFTER = 1.5  # s from the trigger to the segment's end: the time prior, the ringdown and the taper
DATA_PER_SEGMENT = 4  # segment lengths of strain: one to analyse, and three for the PSD
_RAISED = 1.2  # the lowest frequency may rise by this factor, so that the signal fits the data


@dataclass(frozen=True)
class Segment:
    trigger: float  # GPS
    duration: int  # s
    lowest: float  # Hz
    after: float = AFTER  # s

    @property
    def start(self) -> float:
        return self.end - self.duration

    @property
    def end(self) -> float:
        return self.trigger + self.after


class TooLittleStrainError(InputError):
    """The analysis needs `length` s of strain."""

    def __init__(self, message: str, length: float) -> None:
        super().__init__(message)
        self.length = length


def choose_segment(
    trigger: float, ranges: Ranges, span: Span, lowest: float, request: EventRequest, estimating: bool
) -> Segment:
    """The segment that starts as near to `lowest` Hz as the strain in `span` allows, `estimating` a PSD or not."""
    binaries = np.transpose(component_masses(ranges.lightest, np.geomspace(ranges.ratio, 1, 6))).tolist()

    def signal_duration(frequency: float) -> float:
        return max(calculate_time_to_merger(frequency, *masses, safety=1.0) for masses in binaries)

    def longest_signal(duration: float) -> float:
        return min(duration - AFTER - ROLL_OFF, duration / 1.11)  # bilby_pipe asks for a tenth to spare

    needed = next(2**power for power in range(2, 40) if longest_signal(2**power) >= signal_duration(lowest))
    starts = np.arange(lowest, (1 if request.minimum_frequency else _RAISED) * lowest + 0.01, 0.5).tolist()
    durations = (
        [int(request.duration)] if request.duration else [needed >> n for n in range(int(math.log2(needed)) - 1)]
    )
    segments = [
        Segment(trigger, duration, first)
        for duration in durations
        if (first := next((start for start in starts if signal_duration(start) <= longest_signal(duration)), None))
    ]
    signal = (
        f"With a chirp mass down to {ranges.lightest:g} M☉, "
        f"the signal lasts {signal_duration(lowest):.1f} s from {lowest:g} Hz"
    )
    if not segments:
        raise InputError(f"{signal}. Set --duration to {needed}, or raise --minimum-frequency.")
    lengths = DATA_PER_SEGMENT if estimating else 1
    # A long signal may fit strain that starts a little too late, if the segment goes on for longer after the merger.
    later = [
        replace(segment, after=after)
        for segment in segments
        if (after := math.ceil(64 * (span[0] + segment.duration - trigger)) / 64) > AFTER
        and signal_duration(segment.lowest) <= segment.duration - after - ROLL_OFF
    ]
    for segment in (*segments, *later):
        # Detectors' files of 32 s may start a second or two apart.
        if (
            span[0] <= segment.start
            and segment.end <= span[1]
            and span[1] - span[0] >= 0.9 * lengths * segment.duration
        ):
            check_segment(segment.duration, 4096)
            return segment
    segment = segments[-1]
    length = lengths * segment.duration
    shorter = "a shorter --duration" if request.duration else "less of the signal, by a higher --minimum-frequency"
    remedy = "Use longer files, such as GWOSC's of 4096 s" + (f", or {shorter}." if segment.duration > 4 else ".")
    raise TooLittleStrainError(
        f"{signal}. That needs the segment of {segment.duration} s from GPS {segment.start:.1f} to {segment.end:.1f}"
        f"{f', and {length} s of strain in all to estimate the noise' if estimating else ''}, but there are "
        f"{span[1] - span[0]:.0f} s, from {span[0]:.1f} to {span[1]:.1f}. {remedy}",
        length,
    )
