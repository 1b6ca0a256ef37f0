"""The signal in each detector, and its exact inner products with the data."""

import copy
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
from bilby.gw.detector import InterferometerList
from bilby.gw.detector.calibration import Recalibrate
from bilby.gw.likelihood import GravitationalWaveTransient

from bilby_phenomx.errors import InputError
from bilby_phenomx.likelihood.columns import Columns, Complex, Index, Real, in_chunks
from bilby_phenomx.likelihood.signal.band import build_band, fill_exact_products
from bilby_phenomx.likelihood.signal.calibration import INDEX_KEY, Curves, Splines
from bilby_phenomx.likelihood.signal.detectors import build_network, fill_views
from bilby_phenomx.likelihood.signal.parameters import convert, stack
from bilby_phenomx.likelihood.signal.templates.generator import (
    VIEW_KEYS,
    CompiledTemplates,
    GeneratorTemplates,
    frequency_limits,
    private_generator,
    templates_for,
)


class Frame(NamedTuple):
    """The names under which the sky position and the time are given."""

    around: str
    across: str
    time: str

    @property
    def flags(self) -> tuple[bool, bool]:
        """Whether the sky is given in the detectors' frame, and whether the time is a detector's."""
        return self.around != "ra", self.time != "geocent_time"


class Signals(NamedTuple):
    """Detector k sees amplitude × calibration × h₀ × exp(−2πi f arrival)."""

    binaries_n: Real
    calibration_n: Real
    amplitude_nk: Complex
    arrival_nk: Real  # from the segment's start

    def take(self, which: Any) -> "Signals":
        return Signals(*(values[which] for values in self))

    def plus(self, other: "Signals") -> "Signals":
        return Signals(*(np.concatenate(pair) for pair in zip(self, other, strict=True)))

    def log_likelihoods(self, overlap_nk: Complex, norm_nk: Real) -> Real:
        """Each detector's ln L ratio, from the inner products of the waveform without its amplitude."""
        return (np.conj(self.amplitude_nk) * overlap_nk).real - 0.5 * np.abs(self.amplitude_nk) ** 2 * norm_nk


class SignalModel:
    """Private copies of the detectors and the generator, and what is derived from them alone."""

    calibration: Splines | Curves  # chosen by the likelihood

    def __init__(self, interferometers: Any, generator: Any, reference_frame: Any, time_reference: str) -> None:
        self.interferometers = InterferometerList([copy.copy(ifo) for ifo in InterferometerList(interferometers)])
        self.names = [ifo.name for ifo in self.interferometers]
        if not self.names or len(set(self.names)) < len(self.names):
            raise InputError(f"Got the detectors {self.names}. Pass one or more, each under its own name.")
        for ifo in self.interferometers:
            ifo.calibration_model = copy.deepcopy(ifo.calibration_model)
        self.generator = private_generator(generator)
        try:
            self.stock = GravitationalWaveTransient(
                self.interferometers, self.generator, reference_frame=reference_frame, time_reference=time_reference
            )
        except ValueError as error:
            raise InputError(
                f"reference_frame = {reference_frame!r} or time_reference = {time_reference!r} is not understood "
                f"({error}). Pass 'sky' or two detectors, and 'geocent' or one detector."
            ) from None
        self.band = build_band(self.interferometers, *frequency_limits(self.generator))
        self.stock.noise_log_likelihood()  # now, while the data are those of the band
        self.network = build_network(self.interferometers, self.stock.reference_frame, self.stock.reference_ifo)
        self.templates = templates_for(self.generator, self.band)
        positions = self.network.positions_k
        self.separations_kk = np.linalg.norm(positions[:, None] - positions, axis=2)

    def frame(self, keys: Collection[str]) -> Frame:
        """As in bilby, the equatorial names serve where those of the chosen frame are absent."""
        in_frame = not isinstance(self.stock.reference_frame, str) and "zenith" in keys and "azimuth" in keys
        time = f"{self.stock.time_reference}_time"
        time = time if time in keys else "geocent_time"
        return Frame("azimuth", "zenith", time) if in_frame else Frame("ra", "dec", time)

    def convert(self, samples: Columns) -> Columns:
        return convert(self.generator.parameter_conversion, samples)

    def binaries(self, samples: Columns) -> Real:
        return self.templates.binaries(self.convert(samples))

    def signals(self, samples: Columns) -> Signals:
        converted = self.convert(samples)
        distance, iota, phase = stack(converted, VIEW_KEYS).T
        if not np.all(distance > 0):
            raise InputError(f"luminosity_distance is {distance.min()}. Pass a positive value, in Mpc.")
        _, response_nk, arrival_nk = self.views(samples, iota)
        amplitude_nk = response_nk * (np.exp(2j * phase) / distance)[:, None]
        return Signals(self.templates.binaries(converted), self.calibration.values(samples), amplitude_nk, arrival_nk)

    def views(self, samples: Columns, iota_n: Real | float) -> tuple[Columns, Complex, Real]:
        """The equatorial position and time, and each detector's response and arrival time."""
        frame = self.frame(samples)
        angles_n = stack(samples, (*frame, "psi", "psi"))
        angles_n[:, 4] = iota_n
        shape = len(angles_n), len(self.names)
        response_nk, arrival_nk = np.empty(shape, complex), np.empty(shape)
        fill_views(self.network, angles_n, *frame.flags, response_nk, arrival_nk)
        return dict(zip(("ra", "dec", "geocent_time"), angles_n.T, strict=False)), response_nk, arrival_nk

    def modes(self, binaries_n: Real, calibration_n: Real, positions: Index | None) -> Complex:
        """Calibrated h₀, shape (n, k, j). Without calibration the detectors share one row."""
        modes_nkj = self.templates.modes(binaries_n, positions)[:, None]
        if calibration_n.shape[1]:
            return np.ascontiguousarray(modes_nkj * self.calibration.factors(calibration_n, positions))
        return modes_nkj

    def strains(self, signals: Signals, positions: Index | None = None) -> Complex:
        """Each detector's whole signal in 1/Hz, shape (n, k, f), at positions in the band or on all of it."""
        frequencies_f = self.band.frequencies_f[slice(None) if positions is None else positions]
        delays_nkf = np.exp(-2j * np.pi * signals.arrival_nk[..., None] * frequencies_f)
        modes_nkf = self.modes(signals.binaries_n, signals.calibration_n, positions)
        return signals.amplitude_nk[..., None] * modes_nkf * delays_nkf

    def exact_products(self, signals: Signals, workers: int = 1) -> tuple[Complex, Real]:
        """z and ⟨h|h⟩ of the calibrated h₀ on the full grid, shape (n, k)."""
        band, templates = self.band, self.templates
        overlap_nk, norm_nk = np.empty(signals.arrival_nk.shape, complex), np.empty(signals.arrival_nk.shape)

        def fill(part: slice) -> None:
            if isinstance(templates, CompiledTemplates) and not signals.calibration_n.shape[1]:
                fill_exact_products(
                    templates.table,
                    np.ascontiguousarray(signals.binaries_n[part]),
                    templates.reference_frequency,
                    templates.powers,
                    band.filters_k2f,
                    band.weights_kf,
                    band.first,
                    np.ascontiguousarray(signals.arrival_nk[part] * band.spacing),
                    overlap_nk[part],
                    norm_nk[part],
                )
                return
            for n in range(len(norm_nk))[part]:
                mode_kf = self.modes(signals.binaries_n[n, None], signals.calibration_n[n, None], None)[0]
                overlap_nk[n], norm_nk[n] = band.products(mode_kf, signals.arrival_nk[n])

        in_chunks(fill, len(norm_nk), 64, workers)
        return overlap_nk, norm_nk

    def signal_columns(self, samples: Columns, workers: int = 1) -> Columns:
        """What bilby's exact likelihood gives at full points: its ratio, and each detector's share and SNRs."""
        signals = self.signals(samples)
        if isinstance(self.templates, GeneratorTemplates):
            overlap_nk, norm_nk = self._products_of_polarizations(self.templates, samples, signals)
        else:
            overlap_nk, norm_nk = self.exact_products(signals, workers)
            overlap_nk *= np.conj(signals.amplitude_nk)
            norm_nk *= np.abs(signals.amplitude_nk) ** 2
        self.templates.warn_if_unreliable(signals.binaries_n)
        columns = self.views(samples, 0.0)[0]
        columns["log_likelihood"] = (overlap_nk.real - norm_nk / 2).sum(axis=1)
        for name, overlap, norm in zip(self.names, overlap_nk.T, norm_nk.T, strict=True):
            columns[f"{name}_log_likelihood"] = overlap.real - norm / 2
            columns[f"{name}_matched_filter_snr"] = overlap / np.sqrt(np.where(norm > 0, norm, np.inf))
            columns[f"{name}_optimal_snr"] = np.sqrt(norm)
        return columns

    def stock_snrs(self, polarizations: Mapping[str, Any], interferometer: Any, point: dict[str, Any]) -> Any:
        """bilby's `calculate_snrs`, with the curve that `recalib_index` names in place of the detector's own model."""
        if isinstance(self.calibration, Curves):
            interferometer = copy.copy(interferometer)
            interferometer.calibration_model = Recalibrate()
            if INDEX_KEY in point:
                curve = np.ones(len(interferometer.frequency_array), complex)
                curves_kf = self.calibration.factors(np.array([[point.pop(INDEX_KEY)]]), None)[0]
                curve[self.band.span] = curves_kf[self.names.index(interferometer.name)]
                polarizations = {name: strain * curve for name, strain in polarizations.items()}
        return self.stock.calculate_snrs(polarizations, interferometer, return_array=False, parameters=point)

    def _products_of_polarizations(
        self, templates: GeneratorTemplates, samples: Columns, signals: Signals
    ) -> tuple[Complex, Real]:
        """Inner products that do not assume one harmonic, so that the final check would reveal a second."""
        overlap_nk, norm_nk = np.empty(signals.arrival_nk.shape, complex), np.empty(signals.arrival_nk.shape)
        face_on_nk = self.views(samples, 0.0)[1]  # F₊ − i F×
        for n, view in enumerate(stack(self.convert(samples), VIEW_KEYS).tolist()):
            plus, cross = templates.polarizations(signals.binaries_n[n], *view)
            strain_kf = np.outer(face_on_nk[n].real, plus) - np.outer(face_on_nk[n].imag, cross)
            if signals.calibration_n.shape[1]:
                strain_kf *= self.calibration.factors(signals.calibration_n[n, None], None)[0]
            overlap_nk[n], norm_nk[n] = self.band.products(strain_kf, signals.arrival_nk[n])
        return overlap_nk, norm_nk
