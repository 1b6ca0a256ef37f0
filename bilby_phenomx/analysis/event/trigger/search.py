"""Find the loudest signal, well enough to choose its segment and its priors."""

import logging
import math
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
from scipy import special

from bilby_phenomx._core.types import Real
from bilby_phenomx.analysis.event.trigger.bank import chirp_masses_about, make_bank, time_to_merger
from bilby_phenomx.analysis.event.trigger.matched_filter import TAPER, MatchedFilter, Trigger
from bilby_phenomx.data.conditioning import PASSED, USABLE
from bilby_phenomx.data.noise import estimate_psd
from bilby_phenomx.data.psd import NoiseCurve
from bilby_phenomx.data.strain import Strain

logger = logging.getLogger("bilby.phenomx")

Span = tuple[float, float]

LIGHTEST, HEAVIEST = 1.0, 250.0  # chirp masses, M☉
_LIGHT = 5.0  # below this chirp mass lie most of the templates, which are tried only if they may be needed
_LONGEST_LIGHT_SEARCH = 64  # s over which all the light templates are tried
_LONG_SEARCH = 256  # s over which a search is slow enough to say so
_WIDTH = 492.0  # Hz of band, which the coarse rate can sample as a complex series
_LONGEST_TEMPLATE, _CHUNK = 8.0, 64  # s; both bound the length of the transforms
_COARSE, _FINE = (0.9, 512), (0.45, 1024)  # the bank's cell (rad) and the rate of the SNR's time series (Hz)


def find_trigger(
    read: Callable[[float, float], dict[str, Strain]],
    spans: Sequence[Span],
    window: Span,
    lowest: float,
    masses: Span | None,
    curves: Mapping[str, NoiseCurve],
) -> Trigger:
    """Search above `lowest` Hz for a merger within the GPS `window`, with a chirp mass within `masses` if known.

    `read(start, end)` gives each detector's conditioned strain, for any times within one of `spans`.
    """
    seconds = window[1] - window[0]

    def search(masses: Span, window: Span) -> Trigger:
        chunks = (_Chunk(read(*span), lowest, curves) for span in _chunk_spans(spans, window))
        return max((chunk.search(masses, window, seconds) for chunk in chunks), key=lambda candidate: candidate.merit)

    if seconds > _LONG_SEARCH:
        logger.info("There are %.0f s to search. --trigger-time would be much quicker.", seconds)
    if masses is not None:
        return search(masses, window)
    heavy = search((_LIGHT, HEAVIEST), window)
    # A light signal would match the lightest of these templates, or fail the χ² test.
    if heavy.significant and heavy.chirp_mass > 1.2 * _LIGHT and heavy.rank > 0.85 * heavy.snr:
        return heavy
    if seconds > _LONGEST_LIGHT_SEARCH:  # a light signal that is loud shows near its merger in the heavy templates
        window = max(heavy.time - 2, window[0]), min(heavy.time + 2, window[1])
    return max(heavy, search((LIGHTEST, _LIGHT), window), key=lambda candidate: candidate.merit)


def _chunk_spans(spans: Sequence[Span], window: Span) -> Iterator[Span]:
    """Stretches of 32 s or more if possible, for the PSD, that overlap by a template's length."""
    overlap = _LONGEST_TEMPLATE + 2 * TAPER
    for first, last in spans:
        if first < window[1] and window[0] < last:
            start = max(first, min(window[0] - 26, last - 32))
            last = min(last, max(window[1] + 2, start + 32))
            for place in np.arange(start, max(last - overlap, start + 1), _CHUNK - overlap).tolist():
                yield max(min(place, last - 32), start), min(place + _CHUNK, last)


class _Chunk:
    """A stretch of strain with its PSDs."""

    def __init__(self, strains: Mapping[str, Strain], lowest: float, curves: Mapping[str, NoiseCurve]) -> None:
        self._strains = strains
        self._band = lowest, min(lowest + _WIDTH - 1, USABLE * next(iter(strains.values())).rate / 2)
        self._psds: dict[str, tuple[Real, Real]] = {}
        for name, strain in self._strains.items():
            if name in curves and strain.duration < 16:
                curve = curves[name]
                self._psds[name] = curve.frequencies_f, np.where(curve.psd_f > 0, curve.psd_f, np.inf)
            else:
                self._psds[name] = estimate_psd([strain], PASSED * lowest, self._band[1] + 8, 16, TAPER)

    def search(self, masses: Span, window: Span, seconds: float) -> Trigger:
        """Search coarsely, and again finely about the best. `seconds` are searched in all."""
        matched, bank_n = self._prepare(masses, window, _COARSE[0])
        # In noise the network SNR² is χ² with 2 degrees a detector, at about 500 independent times a second.
        trials = len(bank_n) * 500 * seconds * matched.delay ** (len(self._strains) - 1)
        threshold = math.sqrt(2 * special.gammainccinv(len(self._strains), 0.01 / trials))
        best = matched.best(bank_n, window, threshold, _COARSE[1])
        low, high = chirp_masses_about(best.chirp_mass, 4 * best.snr)
        window = max(best.time - 0.1, window[0]), min(best.time + 0.1, window[1])
        matched, bank_n = self._prepare((low, min(high, max(masses[1], HEAVIEST))), window, _FINE[0])
        return max(best, matched.best(bank_n, window, threshold, _FINE[1]), key=lambda candidate: candidate.merit)

    def _prepare(self, masses: Span, window: Span, cell: float) -> tuple[MatchedFilter, Real]:
        """Take only as much strain as these templates need."""
        longest = min(1.2 * time_to_merger(masses[0], self._band[0]), _LONGEST_TEMPLATE)
        whole = next(iter(self._strains.values()))
        length = min(4 * math.ceil((window[1] - window[0] + longest + 2 * TAPER + 1) / 4), math.floor(whole.duration))
        end = max(min(window[1] + TAPER + 0.5, whole.end), whole.start + length)
        strains = {name: strain.crop(end - length, end + 0.01) for name, strain in self._strains.items()}
        matched = MatchedFilter(strains, self._psds, self._band, longest)
        return matched, make_bank(*masses, matched.frequencies_f, matched.weights_kf.sum(axis=0), matched.longest, cell)
