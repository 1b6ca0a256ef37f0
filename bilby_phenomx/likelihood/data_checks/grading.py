"""Grade whitened power by its significance and its size, and say what to do about it."""

from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from bilby_phenomx._core.findings import Finding, Grade
from bilby_phenomx._core.types import Index
from bilby_phenomx.likelihood.data_checks.power import BandPower, Power, SpectralLine, total
from bilby_phenomx.likelihood.data_checks.whitening import Whitened

SIGNIFICANT = 5.0  # standard deviations; some hundred runs of bands are tried in a detector
FACTOR = 2.0  # in power, beyond which a finding is a failure; real noise is never perfectly white
_SLIGHT_LEAK, _GROSS_LEAK = 1.4, 10.0  # a band's power at which a leak is worth a warning, and is a failure
_TRANSIENT, _MOST = 0.25, 0.6  # an excess is put down to a glitch if so many seconds hold this share of it
_SIGNAL_SHARE = 1e-3  # bands with less of the signal's power cannot move the posterior
_MISFIT_SNR = 6.0  # the best of a few thousand samples leaves about 2
_LINES_NAMED = 6


class _Run(NamedTuple):
    """Neighbouring bands, and their power together."""

    span: slice
    power: Power


def leaks(band: BandPower) -> bool:
    """Whether the band's excess lies under the tapers."""
    edges = band.tapered.against(band.steady)
    return edges.sigmas > SIGNIFICANT and edges.ratio > FACTOR and band.away.against(band.steady).ratio > _SLIGHT_LEAK


def noise_findings(strain: Whitened, bands: Sequence[BandPower], lines: Sequence[SpectralLine]) -> Iterator[Finding]:
    """Judge the data away from the signal."""
    if leaking := [band for band in bands if leaks(band)]:
        yield _leak(strain, leaking)
    for run in _noise_runs(bands):
        yield _broadband(strain, bands[run.span], run.power)
    if lines:
        yield _lines(strain, lines)


def excess_grades(bands: Sequence[BandPower]) -> Index:
    """For each band, 0 without a significant excess of power, 1 with one of up to `FACTOR`, and 2 beyond that."""
    grades = np.array([leaks(band) * (1 + (band.away.ratio > FACTOR)) for band in bands], np.int64)
    for span, power in _noise_runs(bands):
        grades[span] = np.maximum(grades[span], (power.ratio > 1) * (1 + _is_large(power)))
    return grades


def signal_bands(bands: Sequence[BandPower]) -> list[BandPower]:
    least = _SIGNAL_SHARE * sum(band.signal_power for band in bands)
    return [band for band in bands if band.signal_power >= least]


def residual_grades(bands: Sequence[BandPower]) -> Index:
    """As `excess_grades`, for what the best fit leaves where the signal is."""
    grades, judged = np.zeros(len(bands), np.int64), signal_bands(bands)
    for span, power in _residual_runs(judged):
        grades[np.isin([band.lowest for band in bands], [band.lowest for band in judged[span]])] = 1 + _is_large(power)
    return grades


def residual_findings(strain: Whitened, bands: Sequence[BandPower]) -> Iterator[Finding]:
    """Judge what the best fit leaves where the signal is, against the noise around it."""
    bands = signal_bands(bands)
    for span, power in _residual_runs(bands):
        text = (
            f"Where the signal is, from {_range(bands[span])}, the best fit leaves {_times(power.ratio)} times the "
            f"power of the noise in {strain.name} ({power.sigmas:.0f} sigma)."
        )
        remedy = (
            " Look at the residual for a glitch. Otherwise the signal lies outside the prior, or needs precession or "
            "higher harmonics, which this model lacks."
        )
        yield Finding(Grade.FAILURE, text + remedy) if _is_large(power) else Finding(Grade.NOTICE, text)


def misfit_findings(name: str, snr: float) -> Iterator[Finding]:
    """Judge the `snr` that the best fit leaves of a signal without noise."""
    if snr > _MISFIT_SNR:
        yield Finding(
            Grade.WARNING,
            f"The best fit leaves an SNR of {snr:.1f} of the noiseless signal in {name}. Expect a bias: the signal "
            "lies outside the prior, or the model cannot make it.",
        )


def _noise_runs(bands: Sequence[BandPower]) -> list[_Run]:
    return _significant_runs([band.steady if leaks(band) else band.away for band in bands])


def _residual_runs(bands: Sequence[BandPower]) -> list[_Run]:
    return _significant_runs([band.on_signal.against(band.steady) for band in bands], deficits=False)


def _is_large(power: Power) -> bool:
    return not 1 / FACTOR <= power.ratio <= FACTOR


def _significant_runs(powers: Sequence[Power], deficits: bool = True) -> list[_Run]:
    """Significant runs of bands that do not overlap. The large ones are chosen first, so that none is diluted."""
    runs = [
        _Run(slice(first, stop), power)
        for first in range(len(powers))
        for stop, power in enumerate(accumulate(powers[first:], lambda a, b: total((a, b))), first + 1)
        if (abs(power.sigmas) if deficits else power.sigmas) > SIGNIFICANT
    ]
    chosen: list[_Run] = []
    for run in sorted(runs, key=lambda run: (_is_large(run.power), abs(run.power.sigmas)), reverse=True):
        if all(run.span.stop <= other.span.start or other.span.stop <= run.span.start for other in chosen):
            chosen.append(run)
    return chosen


def _broadband(strain: Whitened, bands: Sequence[BandPower], power: Power) -> Finding:
    text = (
        f"From {_range(bands)}, {strain.name} has {_times(power.ratio)} times the power that its PSD predicts "
        f"({abs(power.sigmas):,.0f} sigma)."
    )
    time = _transient(strain, bands) if power.ratio > 1 else None
    if time is not None:
        text += f" Most of the excess is near GPS {time:.2f}."
    if not _is_large(power):
        share = sum(band.signal_power for band in bands) / (np.vdot(strain.signal_f, strain.signal_f).real or 1.0)
        error = (1 + share * (power.ratio - 1)) ** -0.5 - 1
        effect = f"Intervals from this detector are about {abs(error):.0%} too {'wide' if error > 0 else 'narrow'}."
        return Finding(Grade.NOTICE, f"{text} {effect if abs(error) > 0.01 else 'The signal has little power there.'}")
    if time is not None:
        return Finding(
            Grade.FAILURE, f"{text} If that is a glitch, gate or subtract it; if a signal, move the time prior."
        )
    # A leak that ends just above the band's edge is too narrow to be traced to the segment's ends.
    at_the_edge = bands[0].lowest == strain.frequencies_f[strain.used_f][0] and bands[-1].highest < 4 * bands[0].lowest
    if power.ratio > 1 and strain.roll_off > 0 and at_the_edge:
        return Finding(
            Grade.FAILURE,
            f"{text} Either the PSD does not describe this strain, or the {strain.roll_off:.2g} s taper leaks. "
            f"{_stop_leak(strain)} the strain, raise the minimum frequency (minimum-frequency in an ini, "
            "ifo.minimum_frequency in a script), or use a PSD of this very strain.",
        )
    return Finding(
        Grade.FAILURE,
        f"{text} The PSD does not describe this strain, so the posterior's width and the Bayes factor are wrong. Use "
        "the PSD (not the ASD) of this detector and data release, estimate one from this strain, or narrow the band.",
    )


def _transient(strain: Whitened, bands: Sequence[BandPower]) -> float | None:
    """The GPS time of a short stretch that holds most of the excess."""
    cells = max(round(2 * strain.duration / _TRANSIENT), 2)
    excess = sum(
        np.bincount(np.arange(len(band.excess_t)) * cells // len(band.excess_t), band.excess_t, cells) for band in bands
    )
    pairs = np.convolve(excess, [1, 1], "valid")
    if pairs.max() < _MOST * np.sum(excess):
        return None
    return strain.start_time + (int(pairs.argmax()) + 1) * strain.duration / cells


def _leak(strain: Whitened, bands: Sequence[BandPower]) -> Finding:
    worst = max(bands, key=lambda band: band.away.ratio)
    return Finding(
        Grade.FAILURE if worst.away.ratio > _GROSS_LEAK else Grade.WARNING,
        f"The {strain.roll_off:.2g} s taper lets noise leak into the band of {strain.name}: from {_range([worst])} the "
        f"whitened power is {_times(worst.away.ratio)}, and the excess lies at the segment's ends. "
        f"{_stop_leak(strain)} the strain (or move the segment, if a glitch lies there).",
    )


def _stop_leak(strain: Whitened) -> str:
    longer = "Lengthen the taper (tukey-roll-off = 1.0 in an ini, ifo.strain_data.roll_off = 1.0 in a script)"
    return f"{longer}, or high-pass" if strain.roll_off < 0.99 else "High-pass"


def _lines(strain: Whitened, lines: Sequence[SpectralLine]) -> Finding:
    named = sorted(sorted(lines, key=lambda line: -line.power)[:_LINES_NAMED])
    listed = ", ".join(f"{line.frequency:.1f} Hz ({_times(line.power)} times the PSD)" for line in named)
    more = f" and {len(lines) - len(named)} more" if len(lines) > len(named) else ""
    text = f"{strain.name} has narrow lines that its PSD lacks: {listed}{more}."
    # A line matters as far as the signal has power at its frequency.
    weights_f, residual_f = np.abs(strain.signal_f) ** 2, strain.residual_f
    added = sum(weights_f[line.bins] @ np.abs(residual_f[line.bins]) ** 2 for line in lines)
    if added <= (FACTOR - 1) * weights_f.sum():
        return Finding(Grade.NOTICE, text)
    return Finding(
        Grade.FAILURE,
        f"{text} They raise the noise in the matched filter to {_times(1 + added / weights_f.sum())} times the power "
        "that the PSD predicts. Use a PSD of this very strain: that of a cleaned release lacks the subtracted lines.",
    )


def _range(bands: Sequence[BandPower]) -> str:
    return f"{bands[0].lowest:.0f} to {bands[-1].highest:.0f} Hz"


def _times(ratio: float) -> str:
    return f"{ratio:,.0f}" if 100 <= ratio < 1e6 else f"{ratio:.3g}"
