"""Find the loudest signal, well enough to choose its segment and its priors.

Loud, short transients are inpainted before the search, since a glitch would outshine any signal. But a loud signal is
such a transient too. So each is also put back and searched for alone, and competes if a template accounts for it.
"""

import logging
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from bilby_phenomx._core import progress
from bilby_phenomx._core.types import Real
from bilby_phenomx.analysis.event.trigger.bank import chirp_masses_about, make_bank, time_to_merger
from bilby_phenomx.analysis.event.trigger.matched_filter import TAPER, BankFilter, Trigger
from bilby_phenomx.data.conditioning import PASSED, USABLE
from bilby_phenomx.data.noise import estimate_psd
from bilby_phenomx.data.processing import UsableBand
from bilby_phenomx.data.psd import NoiseCurve
from bilby_phenomx.data.strain import Strain
from bilby_phenomx.data.transients import ROOM, Inpainter, Transient
from bilby_phenomx.errors import InputError

logger = logging.getLogger("bilby.phenomx")

Span = tuple[float, float]

LIGHTEST, HEAVIEST = 1.0, 250.0  # chirp masses, M☉
_LIGHT = 5.0  # below this chirp mass lie most of the templates, which are tried only if they may be needed
_CLEAR = 10.0  # under this SNR, the χ² test cannot tell a heavy signal from a short piece of a loud, light one
_LONGEST_LIGHT_SEARCH = 64  # s over which all the light templates are tried
_LONG_SEARCH = 256  # s over which a search is slow enough to say so
_WIDTH = 492.0  # Hz of band, which the coarse rate can sample as a complex series
_LONGEST_TEMPLATE, _CHUNK = 8.0, 64  # s; both bound the length of the transforms
_COARSE, _FINE = (0.9, 512), (0.45, 1024)  # the bank's cell (rad) and the rate of the SNR's time series (Hz)
_TOGETHER = 0.1  # s within which transients, or a transient and a merger, may belong to one signal
_NEARBY = 0.5  # s within which a glitch and a signal may lend each other SNR
_NOISE_SNR = 2.5  # what the noise can add to an SNR, when a search picks the best of many templates
_LIGO_RATIO = 10.0  # H1 and L1 are nearly aligned, so a signal's amplitude in one is seldom this much above the other's


def find_trigger(
    read: Callable[[float, float], dict[str, Strain]],
    spans: Sequence[Span],
    window: Span,
    bands: Mapping[str, UsableBand],
    masses: Span | None,
    curves: Mapping[str, NoiseCurve],
) -> Trigger:
    """Search the `bands` for a merger within the GPS `window`, with a chirp mass within `masses` if known.

    `read(start, end)` gives each detector's conditioned strain, for any times within one of `spans`.
    """
    seconds = window[1] - window[0]

    def search(masses: Span, window: Span) -> Trigger:
        chunks, found = list(_chunk_spans(spans, window)), []
        with progress.step(f"Searching chirp masses of {masses[0]:.3g} to {masses[1]:.3g} M☉") as step:
            for number, span in enumerate(chunks, 1):
                step.detail = f"stretch {number} of {len(chunks)}"
                found.append(_Chunk(read(*span), bands, curves).search(masses, window, seconds))
        return max(found, key=lambda candidate: candidate.merit)

    if seconds > _LONG_SEARCH:
        logger.info("There are %.0f s to search. --trigger-time would be much quicker.", seconds)
    if masses is not None:
        return search(masses, window)
    heavy = search((_LIGHT, HEAVIEST), window)
    # A light signal would match the lightest of these templates, or fail the χ² test.
    sound = heavy.significant and heavy.chirp_mass > 1.2 * _LIGHT and heavy.rank > 0.85 * heavy.snr
    sound = sound and not (heavy.kept and not heavy.coincident and {"H1", "L1"} <= set(bands))  # may be a glitch
    if sound and heavy.snr >= _CLEAR:
        return heavy
    if seconds > _LONGEST_LIGHT_SEARCH:  # a light signal that is loud shows near its merger in the heavy templates
        window = max(heavy.time - 2, window[0]), min(heavy.time + 2, window[1])
    light = search((LIGHTEST, _LIGHT), window)
    return heavy if sound and not light.significant else max(heavy, light, key=lambda candidate: candidate.merit)


def _chunk_spans(spans: Sequence[Span], window: Span) -> Iterator[Span]:
    """Stretches of 32 s or more if possible, for the PSD, that overlap by a template's length."""
    overlap = _LONGEST_TEMPLATE + 2 * TAPER
    for first, last in spans:
        if first < window[1] and window[0] < last:
            start = max(first, min(window[0] - 26, last - 32))
            last = min(last, max(window[1] + 2, start + 32))
            for place in np.arange(start, max(last - overlap, start + 1), _CHUNK - overlap).tolist():
                yield max(min(place, last - 32), start), min(place + _CHUNK, last)


def whitening_psd(strain: Strain, band: UsableBand, curve: NoiseCurve | None) -> tuple[Real, Real]:
    """Frequencies (Hz) and a PSD (1/Hz) of the whole strain: its own, unless it is too short and there is a `curve`."""
    if curve and strain.duration < 16:
        return curve.frequencies_f, np.where(curve.psd_f > 0, curve.psd_f, np.inf)
    return estimate_psd([strain], PASSED * band.lowest, band.highest + ROOM, 16, TAPER, band.notches)


class _Chunk:
    """A stretch of strain with its PSDs and its loud transients."""

    def __init__(
        self, strains: Mapping[str, Strain], bands: Mapping[str, UsableBand], curves: Mapping[str, NoiseCurve]
    ) -> None:
        lowest = min(band.lowest for band in bands.values())
        self._band = lowest, min(lowest + _WIDTH - 1, USABLE * next(iter(strains.values())).rate / 2)
        self._psds: dict[str, tuple[Real, Real]] = {}
        self._inpainters: dict[str, Inpainter] = {}
        for name, strain in strains.items():
            band = bands[name]._replace(highest=min(bands[name].highest, self._band[1]))
            if not band.lowest < 0.9 * band.highest:
                raise InputError(f"The band of {name} starts at {band.lowest:g} Hz, above the others'. Leave it out.")
            frequencies_f, psd_f = band.masked(*whitening_psd(strain, band, curves.get(name)))
            self._inpainters[name] = Inpainter(strain, (frequencies_f, psd_f), band)
            grid_f = np.union1d(frequencies_f, band[:2])
            grid_f = grid_f[(grid_f >= band.lowest) & (grid_f <= band.highest)]
            self._psds[name] = grid_f, np.interp(grid_f, frequencies_f, psd_f, np.inf, np.inf)
        self._transients = [found for inpainter in self._inpainters.values() for found in inpainter.transients]

    def search(self, masses: Span, window: Span, seconds: float) -> Trigger:
        """The best trigger, with or without loud transients in it. `seconds` are searched in all."""
        candidates = [plain := self._search((), masses, window, seconds)]
        if masses[1] <= _LIGHT:  # such a signal shows without its merger, and has too many templates to try again
            if not plain.significant:
                return plain
            masses, window = (
                chirp_masses_about(plain.chirp_mass, plain.snr),
                (plain.time - _TOGETHER, plain.time + _TOGETHER),
            )
        for kept in self._groups():
            near = max(min(t.start for t in kept), window[0]), min(max(t.end for t in kept) + _TOGETHER, window[1])
            if near[1] - near[0] > 0.01:
                found = self._search(kept, masses, near, seconds)
                if found.significant and all(map(found.accounts_for, kept)) and not _is_lopsided(found):
                    candidates.append(replace(found, kept=kept))
        return _chosen(candidates)

    def _groups(self) -> Iterator[tuple[Transient, ...]]:
        """Sets of transients that may be one signal: a group close in time, each detector's part, all but one."""
        groups: list[list[Transient]] = []
        for transient in sorted((t for t in self._transients if not t.at_edge), key=lambda t: t.start):
            if not groups or transient.start > max(t.end for t in groups[-1]) + _TOGETHER:
                groups.append([])
            groups[-1].append(transient)
        for group in groups:
            parts = [tuple(t for t in group if t.detector == name) for name in self._inpainters]
            parts += [tuple(t for t in group if t is not glitch) for glitch in group]
            yield from filter(None, dict.fromkeys([tuple(group), *parts]))

    def _search(self, kept: Sequence[Transient], masses: Span, window: Span, seconds: float) -> Trigger:
        """Inpaint all transients but the `kept`. Search coarsely, and again finely about the best."""
        holes = tuple(transient for transient in self._transients if transient not in kept)
        strains = {
            name: inpainter.inpainted([hole for hole in holes if hole.detector == name])
            for name, inpainter in self._inpainters.items()
        }
        matched, bank_n = self._prepare(strains, masses, window, _COARSE[0])
        # In noise the network SNR² is χ² with 2 degrees a detector, at about 500 independent times a second.
        trials = len(bank_n) * 500 * seconds * matched.delay ** (len(strains) - 1)
        threshold = math.sqrt(2 * special.gammainccinv(len(strains), 0.01 / trials))
        best = matched.best(bank_n, window, threshold, _COARSE[1])
        low, high = chirp_masses_about(best.chirp_mass, 4 * best.snr)
        window = max(best.time - 0.1, window[0]), min(best.time + 0.1, window[1])
        matched, bank_n = self._prepare(strains, (low, min(high, max(masses[1], HEAVIEST))), window, _FINE[0])
        best = max(best, matched.best(bank_n, window, threshold, _FINE[1]), key=lambda candidate: candidate.merit)
        return replace(best, inpainted=holes)

    def _prepare(
        self, strains: Mapping[str, Strain], masses: Span, window: Span, cell: float
    ) -> tuple[BankFilter, Real]:
        """Take only as much strain as these templates need."""
        longest = min(1.2 * time_to_merger(masses[0], self._band[0]), _LONGEST_TEMPLATE)
        whole = next(iter(strains.values()))
        length = min(4 * math.ceil((window[1] - window[0] + longest + 2 * TAPER + 1) / 4), math.floor(whole.duration))
        end = max(min(window[1] + TAPER + 0.5, whole.end), whole.start + length)
        strains = {name: strain.crop(end - length, end + 0.01) for name, strain in strains.items()}
        matched = BankFilter(strains, self._psds, self._band, longest)
        return matched, make_bank(*masses, matched.frequencies_f, matched.weights_kf.sum(axis=0), matched.longest, cell)


def _is_lopsided(trigger: Trigger) -> bool:
    """Whether one LIGO detector has seen nothing of what is loud in the other, though it is sensitive enough."""
    if trigger.coincident or not {"H1", "L1"} <= set(trigger.snrs):
        return False
    names = sorted(("H1", "L1"), key=trigger.snrs.__getitem__)
    # Noise can hide an SNR of 3.
    quiet, loud = (max(trigger.snrs[name], 3) / np.linalg.norm(trigger.whitened[name]) for name in names)
    return bool(loud > _LIGO_RATIO * quiet)


def _is_inspiral_of(best: Trigger, rival: Trigger) -> bool:
    """Whether the rival can be a heavier template's match to what is left of `best` once its merger is inpainted."""
    name = max(rival.snrs, key=rival.snrs.__getitem__)
    if (hole := min((t for t in best.kept if t.detector == name), key=lambda t: t.start, default=None)) is None:
        return False
    # A heavy template has its power within a second before its merger, and a little after it.
    stretch = hole._replace(start=rival.time - 1, end=min(rival.time + 2 * _TOGETHER, hole.start))
    return rival.snrs[name] < best.snrs[name] * math.sqrt(best.share(stretch)) + _NOISE_SNR


def _chosen(candidates: Sequence[Trigger]) -> Trigger:
    """The candidate with the most SNR outside its loudest detector, which a glitch cannot fake. A doubt is refused."""

    def support(trigger: Trigger) -> tuple[bool, float]:
        coincident, rank = trigger.merit
        return coincident, trigger.snr**2 - max(trigger.snrs.values()) ** 2 if coincident else rank

    best = max(candidates, key=support)
    # The same signal with more of its transients put back is no weaker in any detector.
    for other in sorted(candidates, key=lambda trigger: len(trigger.kept)):
        if (
            set(best.kept) < set(other.kept)
            and abs(other.time - best.time) < _TOGETHER
            and all(other.snrs[name] > 0.9 * snr - 1 for name, snr in best.snrs.items())
        ):
            best = other
    for rival in candidates:
        if rival is best or not rival.significant:
            continue
        # The same signal, found with a hole in it or by another template, is nowhere much louder.
        louder = any(snr**2 > 1.3 * best.snrs[name] ** 2 + 6**2 for name, snr in rival.snrs.items())
        apart = abs(rival.time - best.time) > 2 * _TOGETHER and not (
            any(t.is_near(rival.time, rival.time, _TOGETHER) for t in best.kept) or _is_inspiral_of(best, rival)
        )
        if (best.kept and louder and abs(rival.time - best.time) < _NEARBY) or (
            not best.coincident and (louder or apart)
        ):
            each = " and ".join(
                f"{max(t.snrs, key=t.snrs.__getitem__)} at GPS {t.time:.2f} (SNR {t.snr:.0f})" for t in (best, rival)
            )
            raise InputError(
                f"There are two loud transients that look like signals, in {each}. One is probably a glitch, and the "
                "strain cannot tell which. Give the event's name or --trigger-time, use strain from which the glitch "
                "has been subtracted, or leave its detector out with --detectors."
            )
    return best
