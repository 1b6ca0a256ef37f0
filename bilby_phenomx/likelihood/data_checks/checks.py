"""Run the checks on a likelihood's data, log what they find, and keep it in plain types for the result."""

import logging
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from bilby_phenomx._records.verdict import FAILURE, NOTICE, WARNING, stored
from bilby_phenomx.likelihood.columns import Columns, Complex, Real, length, take
from bilby_phenomx.likelihood.data_checks import findings
from bilby_phenomx.likelihood.data_checks.findings import Finding
from bilby_phenomx.likelihood.data_checks.power import Whitened, band_powers, find_lines, is_noiseless, total
from bilby_phenomx.likelihood.data_checks.whitened_plot import DRAWS, trace
from bilby_phenomx.likelihood.signal.model import SignalModel, Signals

logger = logging.getLogger("bilby.phenomx.data_checks")

FORMAT_VERSION = 1
_LEVELS = {FAILURE: logging.ERROR, WARNING: logging.WARNING, NOTICE: logging.INFO}
_AFTER_MERGER = 0.25  # s; no frequency arrives later


class DataChecks:
    """`record` is changed in place, so that every copy of the likelihood's meta data sees the later check."""

    def __init__(self, model: SignalModel) -> None:
        self._model = model
        self.record: dict[str, Any] = {}

    def check_noise(self, signal: Signals) -> None:
        """Test the data away from one `signal`, the search's best fit."""
        found: list[Finding] = []
        detectors: dict[str, dict[str, Any]] = {}
        measured = []
        for strain in map(Whitened.refitted, self._whiten(signal)):
            entry = detectors.setdefault(strain.name, {"noiseless": is_noiseless(strain, self._psd(strain.name))})
            if entry["noiseless"]:
                measured.append(f"{strain.name} has no noise")
                continue
            lines = find_lines(strain)
            bands = band_powers(strain, lines)
            found += findings.noise_findings(strain, bands, lines)
            entry |= {
                "band_edges": np.array([*(band.lowest for band in bands), bands[-1].highest]),
                "band_power": np.array([band.away.ratio for band in bands]),
                "band_error": np.array([band.away.error for band in bands]),
                "line_frequencies": np.array([line.frequency for line in lines]),
                "line_power": np.array([line.power for line in lines]),
            }
            away = total(band.away for band in bands)
            measured.append(f"{strain.name} {away.ratio:.3g} +/- {away.error:.1g}")
        summary = f"Whitened power away from the signal and from any lines: {', '.join(measured)}."
        self.record.clear()
        self.record.update(format_version=FORMAT_VERSION, detectors=detectors, noise=_logged(summary, found))

    def check_residual(self, samples: Columns) -> None:
        """Test what the best of a posterior's full points leaves, and keep the curves that the report draws."""
        model, size = self._model, length(samples)
        chosen = np.linspace(0, size - 1, min(size, DRAWS)).astype(int)
        signals = model.signals(take(samples, np.append(np.argmax(samples["log_likelihood"]), chosen)))
        strains = self._whiten(signals.take([0]))
        self.record["trace"], curves = trace(model, strains, signals.take(slice(1, None)))
        found: list[Finding] = []
        measured = []
        for strain, own_curves in zip(strains, curves, strict=True):
            entry = self.record["detectors"][strain.name]
            left = float(np.sum(np.abs(strain.residual_f) ** 2))
            entry |= own_curves | {"power": left / int(strain.used_f.sum()) / strain.taper_power}
            if entry["noiseless"]:
                found += findings.misfit_findings(strain.name, math.sqrt(2 * left))
                measured.append(f"{strain.name} has no noise, and an SNR of {math.sqrt(2 * left):.1f} is left")
                continue
            bands = band_powers(strain, find_lines(strain))
            found += findings.residual_findings(strain, bands)
            power = total(band.on_signal for band in findings.signal_bands(bands))
            measured.append(f"{strain.name} {power.ratio:.3g} +/- {power.error:.1g}")
        summary = f"Whitened power that the best fit leaves where the signal is: {', '.join(measured)}."
        self.record["residual"] = _logged(summary, found)

    def _psd(self, name: str) -> Real:
        with np.errstate(divide="ignore"):
            return 4 * self._model.band.spacing / self._model.band.weights_kf[self._model.names.index(name)]

    def _whiten(self, signal: Signals) -> list[Whitened]:
        model, band = self._model, self._model.band
        duration, frequencies_f = 1 / band.spacing, band.frequencies_f
        modes_kf = model.modes(signal.binaries_n, signal.calibration_n, None)[0]
        lead_f = _lead(modes_kf[0], frequencies_f, duration)
        strains = []
        for k, ifo in enumerate(model.interferometers):
            weights_f, arrival = band.weights_kf[k], float(signal.arrival_nk[0, k])
            used_f = weights_f > 0
            data_f = (band.filters_k2f[k, 0] + 1j * band.filters_k2f[k, 1]) / np.sqrt(
                np.where(used_f, 2 * weights_f, 1)
            )
            signal_f = signal.amplitude_nk[0, k] * modes_kf[k % len(modes_kf)] * np.sqrt(weights_f / 2)
            signal_f *= np.exp(-2j * np.pi * arrival * frequencies_f)
            # bilby tapers only what it was given in the time domain, and leaves the lost power out of the PSD.
            roll_off = min(0.8 * (1 - float(ifo.strain_data.window_factor)), 0.5) * duration
            times = (arrival, float(model.network.start_time), duration, roll_off)
            strains.append(Whitened(ifo.name, frequencies_f, used_f, data_f, signal_f, lead_f, *times))
        return strains


def _lead(mode_f: Complex, frequencies_f: Real, duration: float) -> Real:
    """The time from each frequency to the merger, from the slope of the phase. It is at most the segment's length."""
    turns = np.angle(mode_f[1:] * np.conj(mode_f[:-1])) / (2 * np.pi)
    lead_f = (turns * duration + _AFTER_MERGER) % duration - _AFTER_MERGER
    strength_f = np.abs(mode_f) * frequencies_f
    lead_f[strength_f[1:] <= 1e-3 * strength_f.max()] = 0  # past the ringdown, the phase means nothing
    return np.maximum.accumulate(np.append(lead_f, 0.0)[::-1])[::-1]


def _logged(summary: str, found: Sequence[Finding]) -> dict[str, str]:
    logger.info(summary)
    for grade, text in found:
        logger.log(_LEVELS[grade], text)
    return {"summary": summary} | {f"{grade}s": stored(f.text for f in found if f.grade == grade) for grade in _LEVELS}
