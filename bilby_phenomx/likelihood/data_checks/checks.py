"""Run the checks on a likelihood's data, report what they find, and keep it in plain types for the result."""

import logging
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from bilby_phenomx._core.findings import Finding, report
from bilby_phenomx._core.types import Columns
from bilby_phenomx._records.stored_findings import to_record
from bilby_phenomx.likelihood.columns import length, take
from bilby_phenomx.likelihood.data_checks import grading
from bilby_phenomx.likelihood.data_checks.glitch import find_glitch
from bilby_phenomx.likelihood.data_checks.power import band_powers, find_lines, is_noiseless, total
from bilby_phenomx.likelihood.data_checks.stretch import cut_stretch
from bilby_phenomx.likelihood.data_checks.transients import DRAWS
from bilby_phenomx.likelihood.data_checks.whitened_plot import trace
from bilby_phenomx.likelihood.data_checks.whitening import Whitened, whiten
from bilby_phenomx.likelihood.signal.model import SignalModel, Signals

logger = logging.getLogger("bilby.phenomx.data_checks")

FORMAT_VERSION = 1


class DataChecks:
    """The checks of one likelihood's data. `record` changes in place, so every copy of the meta data sees them all."""

    def __init__(self, model: SignalModel) -> None:
        self._model = model
        self.record: dict[str, Any] = {}

    def check_noise(self, signal: Signals) -> None:
        """Test the data away from one `signal`, the search's best fit, against the PSD."""
        found: list[Finding] = []
        detectors: dict[str, dict[str, Any]] = {}
        measured = []
        for strain in map(Whitened.refitted, whiten(self._model, signal)):
            entry = detectors.setdefault(strain.name, {"noiseless": is_noiseless(strain)})
            if entry["noiseless"]:
                measured.append(f"{strain.name} has no noise")
                continue
            lines = find_lines(strain)
            bands = band_powers(strain, lines)
            found += grading.noise_findings(strain, bands, lines)
            entry |= {
                "band_edges": np.array([*(band.lowest for band in bands), bands[-1].highest]),
                "band_power": np.array([band.away.ratio for band in bands]),
                "band_error": np.array([band.away.error for band in bands]),
                "band_excess": grading.excess_grades(bands),
                "line_frequencies": np.array([line.frequency for line in lines]),
                "line_power": np.array([line.power for line in lines]),
            }
            away = total(band.away for band in bands)
            measured.append(f"{strain.name} {away.ratio:.3g} +/- {away.error:.1g}")
        summary = f"Whitened power away from the signal and from any lines: {', '.join(measured)}."
        self.record.clear()
        self.record.update(format_version=FORMAT_VERSION, detectors=detectors, noise=_reported(summary, found))

    def check_residual(self, samples: Columns) -> None:
        """Test what a posterior leaves for excess power and for a glitch, and keep the curves that the report draws."""
        model, size = self._model, length(samples)
        chosen = np.linspace(0, size - 1, min(size, DRAWS)).astype(int)
        signals = model.signals(take(samples, np.append(np.argmax(samples["log_likelihood"]), chosen)))
        best, draws = signals.take([0]), signals.take(slice(1, None))
        strains = whiten(model, best)
        self.record["trace"], curves = trace(model, strains, draws.take(slice(None, None, 2)))
        found: list[Finding] = []
        measured = []
        for strain, own_curves in zip(strains, curves, strict=True):
            entry = self.record["detectors"][strain.name]
            left = float(np.sum(np.abs(strain.residual_f) ** 2))
            entry |= own_curves | {"power": left / int(strain.used_f.sum()) / strain.taper_power}
            if entry["noiseless"]:
                found += grading.misfit_findings(strain.name, math.sqrt(2 * left))
                measured.append(f"{strain.name} has no noise, and an SNR of {math.sqrt(2 * left):.1f} is left")
                continue
            bands = band_powers(strain, find_lines(strain))
            found += grading.residual_findings(strain, bands)
            entry["band_excess_on_signal"] = grading.residual_grades(bands)
            power = total(band.on_signal for band in grading.signal_bands(bands))
            measured.append(f"{strain.name} {power.ratio:.3g} +/- {power.error:.1g}")
        summary = f"Whitened power that the best fit leaves where the signal is: {', '.join(measured)}."
        self.record["residual"] = _reported(summary, found)
        summary, found, numbers = find_glitch(cut_stretch(model, strains, best, draws), model.names)
        self.record["glitch"] = _reported(summary, found) | numbers


def _reported(summary: str, found: Sequence[Finding]) -> dict[str, Any]:
    """Report one stage's findings, and return its entry in the record."""
    logger.info(summary)
    report(*found)
    return {"summary": summary} | to_record(found)
