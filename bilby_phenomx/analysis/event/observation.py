"""Find an event's strain and its trigger, and make the strain and the PSDs of the segment to be analysed."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bilby_phenomx._core.findings import Finding, Grade, report, warn
from bilby_phenomx._core.types import Real
from bilby_phenomx.analysis.event.glitches import without_glitches
from bilby_phenomx.analysis.event.lookup import Span, StrainSource
from bilby_phenomx.analysis.event.prior_ranges import Ranges, searched_masses
from bilby_phenomx.analysis.event.recordings import Recordings
from bilby_phenomx.analysis.event.request import HIGHEST, EventRequest, given_curves
from bilby_phenomx.analysis.event.segment import ROLL_OFF, Segment, TooLittleStrainError, choose_segment
from bilby_phenomx.analysis.event.trigger.matched_filter import Trigger
from bilby_phenomx.analysis.event.trigger.search import find_trigger, whitening_psd
from bilby_phenomx.data.checks import check_psd_rows
from bilby_phenomx.data.conditioning import PASSED, USABLE, settling_time
from bilby_phenomx.data.noise import estimate_psd
from bilby_phenomx.data.processing import UsableBand
from bilby_phenomx.data.psd import NoiseCurve
from bilby_phenomx.data.strain import Strain
from bilby_phenomx.data.strain_files import failed_flags
from bilby_phenomx.data.transients import Inpainter
from bilby_phenomx.errors import InputError

logger = logging.getLogger("bilby.phenomx")

_REACH = 160.0  # s that are read to either side at first: enough for a segment of 32 s and its PSD
_SHORT_FILE = 20.0  # s; GWOSC's 32 s files cover as much about their event
_NOISE_REACH = 64.0  # s to either side; further away the noise is no longer the same
_UNFILTERED = 1600 / 4096  # of a file's rate; above it lies the anti-aliasing filter of GWOSC's files of 4 kHz


class SegmentData(NamedTuple):
    """What is analysed, by detector."""

    strains: dict[str, Strain]  # conditioned and inpainted, from a little before the segment to a little after it
    psds: dict[str, tuple[Real, Real]]  # frequencies (Hz) and values (1/Hz), which are infinite in a notch
    bands: dict[str, UsableBand]


class Observation:
    """The constructor runs the search. `time` is the GPS time on which the analysis is centred."""

    def __init__(self, request: EventRequest) -> None:
        self._request = request
        self._source = StrainSource(request)
        self.entry = self._source.entry
        searches = (self._search(window) for window in self._source.windows)
        self.trigger, self._recordings, self._curves, window = max(searches, key=lambda search: search[0].merit)
        self._searched = self._recordings.files, window
        self._highest, self._limit = HIGHEST, ""
        self.time = round(self._judge_trigger() * 64) / 64  # so that the segment starts on a sample

    @property
    def bands(self) -> dict[str, UsableBand]:
        return self._recordings.bands

    @property
    def _lowest(self) -> float:
        return min(band.lowest for band in self.bands.values())

    def extend_bands(self, wanted: float) -> None:
        """Let the bands end at `wanted` Hz, or as near to it as the strain and the given noise curves allow."""
        rate = self._recordings.recorded_rate
        limits = {
            "unless you raise --maximum-frequency": wanted,
            f"as the strain is sampled at {rate:g} Hz": _UNFILTERED * rate,
        }
        for name, curve in self._curves.items():
            known_f = curve.frequencies_f[(curve.psd_f > 0) & np.isfinite(curve.psd_f)]
            limits[f"as the noise curve of {name} ends there"] = float(np.floor(known_f.max(initial=0)))
        self._limit = min(limits, key=limits.__getitem__)
        self._highest = max(limits[self._limit], HIGHEST)
        self._recordings = Recordings(*self._searched, _REACH, self._request, self._highest)

    def band_end(self) -> tuple[float, str]:
        """The highest frequency (Hz) of the extended bands, and a clause that says why it is no higher."""
        name = max(self.bands, key=lambda name: self.bands[name].highest)
        highest, given = self.bands[name].highest, self._request.given_band(name)[1]
        if highest < min(given or self._highest, USABLE * self._recordings.rate / 2):
            return highest, "as the strain has been filtered"
        return highest, "as --maximum-frequency asks" if given else self._limit

    def segment(self, ranges: Ranges) -> Segment:
        """Choose the segment, with more strain if it is needed and can be had."""
        try:
            return self._choose(ranges)
        except TooLittleStrainError as short:
            window = self.time, self.time + 0.01
            files = self._source.files(*window, max(2 * short.length, 64))
            files = {name: files[name] for name in self._recordings.files}
            self._recordings = Recordings(files, window, max(short.length, _REACH), self._request, self._highest)
        try:
            return self._choose(ranges)
        except TooLittleStrainError as short:
            if gap := self._recordings.gap_within(self.time - short.length, self.time + short.length):
                raise InputError(f"{gap}. Leave that detector out with --detectors. {short}") from short
            raise

    def data(self, segment: Segment, raised: Mapping[str, float] | None = None) -> SegmentData:
        """The data of the segment. `raised` gives some detectors a higher lowest frequency (Hz)."""
        bands = {
            name: band._replace(lowest=max(band.lowest, (raised or {}).get(name, 0)))
            for name, band in self.bands.items()
        }
        first, last = self._recordings.span_at(self.time)
        reach = max(_NOISE_REACH, 3 * segment.duration)
        strains = self._recordings.conditioned(max(first, segment.start - reach), min(last, segment.end + reach), bands)
        inpainters = {
            name: Inpainter(strain, whitening_psd(strain, bands[name], self._curves.get(name)), bands[name])
            for name, strain in strains.items()
        }
        window = min(self._source.windows, key=lambda window: max(window[0] - self.time, self.time - window[1]))
        strains = without_glitches(inpainters, self.trigger, window, segment)
        psds = {name: bands[name].masked(*self._psd(strain, bands[name], segment)) for name, strain in strains.items()}
        self._describe(segment)
        return SegmentData(
            {name: strain.crop(segment.start - 4, segment.end + 4) for name, strain in strains.items()},
            psds,
            {name: band._replace(lowest=max(band.lowest, segment.lowest)) for name, band in bands.items()},
        )

    def _psd(self, strain: Strain, band: UsableBand, segment: Segment) -> tuple[Real, Real]:
        if curve := self._curves.get(strain.detector):
            lowest = max(band.lowest, segment.lowest)
            check_psd_rows(strain.detector, curve.frequencies_f, curve.psd_f, lowest, band.highest)
            return curve.frequencies_f[curve.psd_f > 0], curve.psd_f[curve.psd_f > 0]
        edge = settling_time(self._lowest)  # the longest, so that all detectors use the same times
        pieces = [strain.crop(strain.start + edge, segment.start), strain.crop(segment.end, strain.end - edge)]
        seconds = sum(piece.duration for piece in pieces)
        _notice(f"The noise is estimated from {seconds:.0f} s of strain outside the segment.")
        return estimate_psd(pieces, PASSED * band.lowest, band.highest + 24, segment.duration, ROLL_OFF, band.notches)

    def _search(self, window: Span) -> tuple[Trigger, Recordings, dict[str, NoiseCurve], Span]:
        request, masses = self._request, searched_masses(self.entry)
        recordings = Recordings(self._source.files(*window, _SHORT_FILE), window, _REACH, request)
        curves = given_curves(request, list(recordings.files))
        logger.info("Searching the strain of %s for the signal.", ", ".join(recordings.files))
        trigger = find_trigger(recordings.conditioned, recordings.spans, window, recordings.bands, masses, curves)
        return trigger, recordings, curves, window

    def _judge_trigger(self) -> float:
        """Say what the search found, and return the time to analyse."""
        trigger, time = self.trigger, self._source.time
        each = ", ".join(f"{name} {snr:.1f}" for name, snr in trigger.snrs.items())
        found = (
            f"GPS {trigger.time:.2f}, with a chirp mass near {trigger.chirp_mass:.3g} M☉ "
            f"and an SNR of {trigger.snr:.1f} ({each})"
        )
        if time is not None and not trigger.significant:
            if self.entry is None or self.entry.chirp_mass is None:
                warn(f"No clear signal is found near GPS {time:.13g}, so the priors are a guess.")
            return self.entry.time if self.entry else time  # the user's may be further off than the prior is wide
        if not trigger.significant:
            gap = self._recordings.gap_within(*self._source.windows[0])
            if glitches := [transient for transient in trigger.inpainted if not transient.at_edge]:
                loudest = max(glitches, key=lambda transient: transient.snr)
                raise InputError(
                    f"There is a loud glitch in {loudest}, and no signal stands out from the rest of the strain in "
                    f"{self._request.data_dir}. Give the event's --trigger-time, or if that transient is the signal, "
                    f"use {loudest.detector} alone, with --detectors."
                )
            raise InputError(
                f"No signal stands out from the noise in {self._request.data_dir}. The loudest is at {found}. "
                f"{f'{gap}. ' if gap else ''}Give the event's --trigger-time."
            )
        if time is None:
            kind = "coincident signal" if trigger.coincident else "signal"
            _notice(
                f"With no catalogue entry and no --trigger-time, the loudest {kind} in the files is taken: {found}."
            )
        logger.info("Found a signal at %s.", found)
        if not trigger.coincident and (self.entry is None or (trigger.kept and {"H1", "L1"} <= set(self.bands))):
            warn(f"The signal is clear in only one detector ({each}), so it could be a glitch.")
        return trigger.time

    def _choose(self, ranges: Ranges) -> Segment:
        estimating = set(self._curves) != set(self._recordings.files)
        span = self._recordings.span_at(self.time)
        return choose_segment(self.time, ranges, span, self._lowest, self._request, estimating)

    def _describe(self, segment: Segment) -> None:
        report(*self._recordings.findings)
        used = [
            f for own in self._recordings.files.values() for f in own if f.start < segment.end and segment.start < f.end
        ]
        _notice(f"The strain is from {', '.join(Path(file.path).name for file in used)}.")
        for file in used:
            if flags := failed_flags(file, segment.start, segment.end):
                warn(
                    f"GWOSC's flags {', '.join(flags)} are off for {file.detector} during the segment, which marks "
                    "poor data or a hardware injection. Compare with a run that leaves it out of --detectors."
                )
        if segment.lowest > self._lowest:
            lost = np.interp(segment.lowest, self.trigger.frequencies_f, self.trigger.shares_f) / 2
            _notice(
                f"The band starts at {segment.lowest:g} Hz, so that the signal fits {segment.duration} s. "
                f"That costs {lost:.2%} of the SNR."
            )


def _notice(text: str) -> None:
    report(Finding(Grade.NOTICE, text))
