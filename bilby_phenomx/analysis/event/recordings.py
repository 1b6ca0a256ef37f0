"""Read the strain about an event, and find the times and the frequencies at which it can be used."""

import math
from collections.abc import Mapping

from bilby_phenomx._core.findings import Finding, Grade
from bilby_phenomx.analysis.event.lookup import FilesByDetector, Span
from bilby_phenomx.analysis.event.request import HIGHEST, EventRequest
from bilby_phenomx.data.checks import describe_gap, find_gaps
from bilby_phenomx.data.conditioning import USABLE, conditioned
from bilby_phenomx.data.processing import (
    GATE_TAPER,
    Spectrum,
    StopBand,
    UsableBand,
    describe_assumed_phase,
    describe_gate,
    describe_one_way,
    describe_stop_bands,
    was_filtered_one_way,
)
from bilby_phenomx.data.strain import Strain, covered_spans, read_strain
from bilby_phenomx.errors import InputError

_RATE = 4096  # Hz, unless the band needs more or the files have less
_USUAL_LOWEST = 20.0  # Hz; releases of open data are themselves high-passed below this
_SHORTEST = 4  # s, of the shortest segment
_ENOUGH = 32  # s that a gap has to leave, if the noise is to be estimated


class Recordings:
    """Strain that reaches up to `reach` s to either side of `window`.

    `spans` are its stretches without a gap or a gate, and `bands` each detector's frequencies that no filter has cut.
    They end at `highest` Hz at most, unless the user has chosen their end.
    """

    def __init__(
        self, files: FilesByDetector, window: Span, reach: float, request: EventRequest, highest: float = HIGHEST
    ) -> None:
        self._request, self._highest = request, highest
        self.findings: list[Finding] = []
        self._raw: dict[str, Strain] = {}
        beginnings: dict[str, Strain] = {}  # of the files, which alone show a filter that ran one way
        for name, own in files.items():
            first, last = max(covered_spans(own), key=lambda span: min(span[1], window[1]) - max(span[0], window[0]))
            strain = read_strain(own, name, max(first, window[0] - reach), min(last, window[1] + reach))
            beginnings[name] = (
                read_strain(own, name, first, first + 8) if strain.start > first + 1 < last - 8 else strain
            )
            # GWOSC fills the times at which a detector was off with NaNs.
            if find_gaps(strain.values_t).tolist() == [[0, len(strain.values_t)]] and not request.detectors:
                off = describe_gap(name, strain.values_t, strain.start, strain.rate, 0, len(strain.values_t))
                if not self._raw and name == list(files)[-1]:
                    raise InputError(f"{off}, and no other detector has any. Check the time and the files.")
                self.findings.append(Finding(Grade.WARNING, f"{off}, so {name} is left out."))
            else:
                self._raw[name] = strain
        self.files = {name: files[name] for name in self._raw}
        self.recorded_rate = min(strain.rate for strain in self._raw.values())
        self.rate = self._common_rate()
        self.spans = [(max(s.start for s in self._raw.values()), min(s.end for s in self._raw.values()))]
        if self.spans[0][1] - self.spans[0][0] < _SHORTEST:
            each = "; ".join(f"{s.detector}: {s.start:.13g} to {s.end:.13g}" for s in self._raw.values())
            raise InputError(f"Under {_SHORTEST} s are covered by every detector's strain ({each}). Give longer files.")
        self._gaps: list[tuple[float, float, str]] = []
        self.bands: dict[str, UsableBand] = {}
        for name, strain in self._raw.items():
            spectrum = Spectrum(strain)
            if spectrum.is_rescaled:
                raise InputError(f"The strain of {name} is far too large: it is whitened or rescaled. Use raw strain.")
            if was_filtered_one_way(beginnings[name]):
                raise InputError(describe_one_way(name))
            self.bands[name] = self._usable_band(name, spectrum.stop_bands())
            self._cut_out_gaps(strain, spectrum.gates())
        self.spans = [span for span in self.spans if span[0] < window[1] and window[0] < span[1]]
        if not (self.spans or self._gaps):
            raise InputError(f"The strain is tapered away at GPS {window[0]:.1f}. Use raw strain, or longer files.")
        if self._gaps:
            self.spans = [span for span in self.spans if span[1] - span[0] >= (_SHORTEST if request.psd else _ENOUGH)]
            nearest = min(self._gaps, key=lambda gap: abs(gap[0] + gap[1] - window[0] - window[1]))[2]
            if not self.spans:
                raise InputError(
                    f"{nearest}, which leaves too little unbroken strain for the signal and the noise. "
                    "Give longer files, or leave that detector out with --detectors."
                )
            self.findings.append(Finding(Grade.NOTICE, f"{nearest}. Only unbroken strain is used."))

    def span_at(self, time: float) -> Span:
        return min(self.spans, key=lambda span: max(span[0] - time, time - span[1]))

    def gap_within(self, start: float, end: float) -> str | None:
        """Describe a gap between these times."""
        return next((text for first, last, text in self._gaps if first < end and start < last), None)

    def conditioned(self, start: float, end: float, bands: Mapping[str, UsableBand] | None = None) -> dict[str, Strain]:
        """High-passed below the bands, at `rate`. The times are rounded inwards, to a sample that every rate has."""
        start, end = -(-start * 256 // 1) / 256, end * 256 // 1 / 256
        return {
            name: conditioned(s.crop(start, end), self.rate, (bands or self.bands)[name].lowest)
            for name, s in self._raw.items()
        }

    def _common_rate(self) -> int:
        rate = _RATE
        while USABLE * rate / 2 < max(self._request.band(name, self._highest).highest for name in self._raw):
            rate *= 2
        rate = round(min(rate, self.recorded_rate))
        for strain in self._raw.values():
            if strain.rate % rate or rate % 1024:
                raise InputError(f"{strain.detector} is sampled at {strain.rate:g} Hz. Resample it to 4096 Hz.")
        if max(self._request.given_band(name)[1] or 0 for name in self._raw) > USABLE * rate / 2:
            raise InputError(f"The strain reaches only {USABLE * rate / 2:g} Hz. Lower --maximum-frequency.")
        return rate

    def _usable_band(self, name: str, stop_bands: list[StopBand]) -> UsableBand:
        asked = self._request.band(name, self._highest)
        asked = asked._replace(highest=min(asked.highest, USABLE * self.rate / 2))
        band = asked.without(stop_bands)
        whole = asked._replace(lowest=min(asked.lowest, _USUAL_LOWEST))  # a filter below the band can shift its phase
        if whole.without(stop_bands) != whole:
            self.findings.append(Finding(Grade.WARNING, describe_assumed_phase(name)))
        if band == asked:
            return band
        below = [(0.0, band.lowest)] if band.lowest > asked.lowest else []
        above = [(band.highest, math.inf)] if band.highest < asked.highest else []
        filtered = f"The strain of {name} has been filtered {describe_stop_bands([*below, *band.notches, *above])}"
        left = band.highest - band.lowest - sum(high - low for low, high in band.notches)
        if not left >= band.lowest:
            raise InputError(
                f"{filtered}, which leaves under an octave. Use raw strain, or leave {name} out with --detectors."
            )
        text = f"{filtered}, so its band is {band.lowest:g} to {band.highest:g} Hz"
        self.findings.append(Finding(Grade.NOTICE, f"{text}{', without the notches' if band.notches else ''}."))
        return band

    def _cut_out_gaps(self, strain: Strain, gates: list[Span]) -> None:
        gaps = [(start, end, GATE_TAPER, describe_gate(strain.detector, start, end)) for start, end in gates]
        for first, last in find_gaps(strain.values_t):
            text = describe_gap(strain.detector, strain.values_t, strain.start, strain.rate, first, last)
            taper = GATE_TAPER if strain.values_t[first] == 0 else 0
            gaps.append((strain.start + first / strain.rate, strain.start + last / strain.rate, taper, text))
        for start, end, taper, text in gaps:
            tapered_end = (start, end) in gates and not strain.start + taper < start < end < strain.end - taper
            if not tapered_end:
                self._gaps.append((start, end, text))
            parts = [part for a, b in self.spans for part in ((a, min(b, start - taper)), (max(a, end + taper), b))]
            self.spans = [(a, b) for a, b in parts if b - a >= _SHORTEST]
