"""One binary's mismatches, between a signal and several models, over total mass."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from bilby_pipe.utils import convert_string_to_dict

from bilby_phenomx._core.findings import Grade, collecting, texts, warn
from bilby_phenomx._core.messages import as_input_error
from bilby_phenomx._core.types import Complex, Real
from bilby_phenomx.errors import InputError
from bilby_phenomx.studies.signals.binary import BinaryParameters
from bilby_phenomx.studies.signals.lal_models import TooShortError
from bilby_phenomx.studies.signals.nr import NumericalRelativity
from bilby_phenomx.studies.signals.overlap import align, mismatch
from bilby_phenomx.studies.signals.sources import FROM_FILE, SignalSource, checked_polarizations, open_source
from bilby_phenomx.studies.signals.spectra import SpectrumGrid
from bilby_phenomx.waveform import time_domain_polarizations
from bilby_phenomx.waveform.layout import MEGAPARSEC_METRES, SOLAR_MASS_METRES

_SPACING = 1 / 8  # Hz; it need only resolve the PSD and the two signals' ratio
_HIGHEST = 0.6  # Mf; above every ringdown


@dataclass(frozen=True)
class NamedSource:
    """A source of signals as the user wrote it, which can be sent to a worker."""

    label: str
    name: str
    arguments: Mapping[str, Any]

    @classmethod
    def parse(cls, text: str) -> "NamedSource":
        """Read MODEL or FILE, and optionally `:key=value,key=value`."""
        name, colon, options = text.rpartition(":")
        if not (colon and "=" in options) or os.path.isfile(text):
            name, colon, options = text, "", ""
        with as_input_error(f"Cannot read the options in {text}", "Write them as MODEL:key=value,key=value."):
            arguments = dict(convert_string_to_dict(f"{{{options}}}")) if options else {}
        if name.isidentifier() and not os.path.isfile(name):
            return cls(text, name, arguments)
        return cls(text, FROM_FILE, arguments | {"numerical_relativity_file": os.path.expanduser(name)})

    def open(self) -> SignalSource:
        return open_source(self.name, self.arguments)

    def shortened(self) -> "NamedSource":
        """With a file's own name in place of its path."""
        path = self.arguments.get("numerical_relativity_file")
        return self if path is None else NamedSource(Path(path).name, self.name, self.arguments)


@dataclass(frozen=True)
class BandedPsd:
    """A PSD in 1/Hz, and the band in Hz outside which it counts as infinite."""

    frequencies_f: Real
    psd_f: Real
    minimum: float
    maximum: float

    def at(self, frequencies_f: Real) -> Real:
        in_band_f = (frequencies_f >= self.minimum * (1 - 1e-12)) & (frequencies_f <= self.maximum)
        return np.where(in_band_f, np.interp(frequencies_f, self.frequencies_f, self.psd_f), np.inf)


@dataclass(frozen=True)
class Comparison:
    """One task for a worker."""

    number: int  # of the binary
    binary: BinaryParameters  # at any total mass
    signal: NamedSource
    models: tuple[NamedSource, ...]
    total_masses: tuple[float, ...]  # ascending
    noise: BandedPsd
    reference: float  # Hz


class Mismatches(NamedTuple):
    by_model: dict[str, list[float] | str]  # by label: a mismatch for each total mass, or why there are none
    total_masses: tuple[float, ...]
    warnings: tuple[str, ...]


def compare(task: Comparison) -> Mismatches:
    """Compute each model's mismatches with the signal, at the total masses at which all are long enough."""
    signal, models = task.signal.open(), {model.label: model.open() for model in task.models}
    # One mode of an aligned binary only stretches with the total mass, so the lightest serves for all.
    stretches = all(source.dominant_only for source in (signal, *models.values()))
    by_model: dict[str, Any] = {label: [] for label in models}
    due, skipped = list(task.total_masses), 0
    with collecting() as found:
        while due:
            masses = due if stretches else due[:1]
            try:
                by_model = _extended(by_model, task, signal, models, masses)
                due = due[len(masses) :]
            except TooShortError as error:  # which only the lightest masses can be
                if len(due) == 1:
                    raise
                due, skipped, short = due[1:], skipped + 1, error.model
        if skipped:
            warn(
                f"{short} is too short for the band from {task.noise.minimum:g} Hz at total masses up to "
                f"{task.total_masses[skipped - 1]:g}, which are left out."
            )
    return Mismatches(by_model, task.total_masses[skipped:], texts(found, Grade.WARNING))


def _extended(
    by_model: dict[str, Any],
    task: Comparison,
    signal: SignalSource,
    models: Mapping[str, SignalSource],
    masses: Sequence[float],
) -> dict[str, Any]:
    """Add the mismatches of the plus polarizations at `masses`, from spectra that are made at the first of them."""
    binary = task.binary.with_total_mass(masses[0])
    grid = _grid(binary, task.noise.minimum, task.noise.maximum * masses[-1] / masses[0])
    signal_f = _plus(signal, binary, grid, task.reference)
    psds = [task.noise.at(grid.frequencies_f * masses[0] / mass) for mass in masses]
    extended = dict(by_model)
    for label, model in models.items():
        try:
            if isinstance(by_model[label], list):
                model_f = _plus(model, binary, grid, task.reference)
                extended[label] = by_model[label] + [mismatch(signal_f, model_f, psd_f) for psd_f in psds]
        except TooShortError:
            raise
        except InputError as error:
            extended[label] = str(error)
    return extended


def time_domain_curves(
    run: NumericalRelativity, binary: BinaryParameters, noise: BandedPsd
) -> dict[str, tuple[Real, Real]]:
    """A run's r h₊/M against t/M, face-on, and our model's at the time and phase that match it best."""
    binary = binary._replace(theta_jn=0.0, phase=0.0, luminosity_distance=1.0)
    grid = _grid(binary, noise.minimum, noise.maximum)
    run_f, model_f = (_plus(source, binary, grid, noise.minimum) for source in (run, open_source("IMRPhenomXAS", {})))
    best = align(run_f, model_f, noise.at(grid.frequencies_f))
    rate, total_mass = grid.rate_above(0.5 / binary.seconds), binary.mass_1 + binary.mass_2
    run_times_t, run_t = run.series(binary, rate)
    spins = (binary.a_1 * math.cos(binary.tilt_1), binary.a_2 * math.cos(binary.tilt_2))
    times_t, plus_t, _ = time_domain_polarizations(
        *binary[:2],
        *spins,
        phase=best.phase / 2,
        minimum_frequency=0.7 * run.lowest_frequency(total_mass),  # so that it starts before the run does
        reference_frequency=noise.minimum,
        sampling_frequency=rate,
    )
    size = total_mass * SOLAR_MASS_METRES / MEGAPARSEC_METRES
    return {
        "numerical relativity": (run_times_t / binary.seconds, run_t.real / size),
        "IMRPhenomXAS": ((times_t + best.delay / grid.spacing) / binary.seconds, plus_t / size),
    }


def _grid(binary: BinaryParameters, minimum: float, maximum: float) -> SpectrumGrid:
    maximum = min(maximum, _HIGHEST / binary.seconds)
    if not maximum > minimum:
        mass = binary.mass_1 + binary.mass_2
        raise InputError(f"A total mass of {mass:g} has no signal above {minimum:g} Hz. Lower either.")
    return SpectrumGrid(_SPACING, math.floor(maximum / _SPACING) + 1, minimum, maximum)


def _plus(source: SignalSource, binary: BinaryParameters, grid: SpectrumGrid, reference: float) -> Complex:
    return checked_polarizations(source, binary, grid, reference)[0]
