"""The signal in each detector, and its exact inner products with the data."""

import copy
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
from bilby.gw.detector import InterferometerList
from bilby.gw.detector.calibration import Recalibrate
from bilby.gw.likelihood import GravitationalWaveTransient

from bilby_phenomx._core.types import Columns, Complex, Index, Real
from bilby_phenomx._records.provenance import with_model_named
from bilby_phenomx.errors import InputError
from bilby_phenomx.likelihood.columns import in_chunks
from bilby_phenomx.likelihood.signal.calibration import INDEX_KEY, Curves, Splines
from bilby_phenomx.likelihood.signal.detectors import SkyFrame, build_network, fill_antennas
from bilby_phenomx.likelihood.signal.parameters import convert, stack
from bilby_phenomx.likelihood.signal.templates import templates_for
from bilby_phenomx.likelihood.signal.templates.generator import private_generator
from bilby_phenomx.likelihood.signal.templates.interface import VIEW_KEYS

_BINARIES_PER_TASK = 64  # enough to hide the cost of handing a task to a thread


class Signals(NamedTuple):
    """Detector k sees C_k(f) e^(−2πi f t_k) Σ_a coefficient_ka h_a(f; θ)."""

    binaries_n: Real  # θ
    calibration_n: Real  # what `Splines` or `Curves` make C of; without columns, C = 1
    coefficients_nka: Complex  # c_ka e^(i m_a φ)/d, with d in Mpc
    arrival_nk: Real  # t_k, in s from the segment's start, with any delay that the templates leave out

    def take(self, which: Any) -> "Signals":
        return Signals(*(values[which] for values in self))

    def plus(self, other: "Signals") -> "Signals":
        return Signals(*(np.concatenate(pair) for pair in zip(self, other, strict=True)))

    def scaled(self, overlap_nka: Complex, norm_nkab: Complex) -> tuple[Complex, Complex]:
        """The components' inner products times their coefficients. Summed, they are ⟨h_k|d_k⟩ and ⟨h_k|h_k⟩."""
        conjugate_nka = np.conj(self.coefficients_nka)
        return conjugate_nka * overlap_nka, conjugate_nka[..., None] * self.coefficients_nka[..., None, :] * norm_nkab

    def log_likelihoods(self, overlap_nka: Complex, norm_nkab: Complex) -> Real:
        """The ln L ratio of the whole network, shape (n,), from the components' inner products."""
        overlap_nka, norm_nkab = self.scaled(overlap_nka, norm_nkab)
        return overlap_nka.real.sum(axis=(1, 2)) - 0.5 * norm_nkab.real.sum(axis=(1, 2, 3))


class SignalModel:
    """Private copies of the detectors and the generator, and what is derived from them alone."""

    calibration: Splines | Curves  # chosen by the likelihood

    def __init__(
        self, interferometers: Any, generator: Any, reference_frame: Any, time_reference: str, precessing: bool = False
    ) -> None:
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
        self.templates = templates_for(self.generator, self.interferometers, precessing)
        self.band, self.precessing = self.templates.band, precessing
        self.stock.noise_log_likelihood()  # bilby keeps this value; the caller may change the data later
        self.network = build_network(self.interferometers, self.stock.reference_frame, self.stock.reference_ifo)
        positions = self.network.positions_k
        self.separations_kk = np.linalg.norm(positions[:, None] - positions, axis=2)  # light times, in s

    @property
    def meta_data(self) -> dict[str, Any]:
        """bilby's description of the data and the model, and the physics that the model has."""
        data = with_model_named(self.stock.meta_data)
        data["waveform_arguments"] = dict(data["waveform_arguments"])
        # HDF5 drops an empty dictionary, and bilby's waveform plot needs this one.
        data["waveform_generator_meta_data"] = data.get("waveform_generator_meta_data") or {"parameters": None}
        return data | {"higher_modes": self.templates.higher_modes, "precession": self.precessing}

    def dominant_only(self) -> "SignalModel":
        """The same detectors with `Templates.dominant_only`."""
        dominant = copy.copy(self)
        dominant.templates = self.templates.dominant_only()
        return dominant

    def frame(self, keys: Collection[str]) -> SkyFrame:
        """As in bilby, the equatorial names serve where those of the chosen frame are not among `keys`."""
        in_frame = not isinstance(self.stock.reference_frame, str) and "zenith" in keys and "azimuth" in keys
        time = f"{self.stock.time_reference}_time"
        time = time if time in keys else "geocent_time"
        return SkyFrame("azimuth", "zenith", time) if in_frame else SkyFrame("ra", "dec", time)

    def convert(self, samples: Columns) -> Columns:
        return convert(self.generator.parameter_conversion, samples)

    def binaries(self, samples: Columns) -> Real:
        return self.templates.binaries(self.convert(samples))

    def signals(self, samples: Columns) -> Signals:
        converted = self.convert(samples)
        distance, iota, phase = stack(converted, VIEW_KEYS).T
        if not np.all(distance > 0):
            raise InputError(f"luminosity_distance is {distance.min()}. Pass a positive value, in Mpc.")
        _, antenna_nk, arrival_nk = self.antennas(samples)
        coefficients_nka = self.templates.coefficients(antenna_nk / distance[:, None], iota, phase)
        binaries_n = self.templates.binaries(converted)
        arrival_nk += self.templates.delays(binaries_n)[:, None]
        return Signals(binaries_n, self.calibration.values(samples), coefficients_nka, arrival_nk)

    def antennas(self, samples: Columns) -> tuple[Columns, Complex, Real]:
        """The columns ra, dec and geocent_time; and F₊ − i F× and the arrival time, each of shape (n, k)."""
        frame = self.frame(samples)
        angles_n = stack(samples, (*frame, "psi"))
        shape = len(angles_n), len(self.names)
        antenna_nk, arrival_nk = np.empty(shape, complex), np.empty(shape)
        fill_antennas(self.network, angles_n, frame.of_detectors, frame.time_at_detector, antenna_nk, arrival_nk)
        return dict(zip(("ra", "dec", "geocent_time"), angles_n.T, strict=False)), antenna_nk, arrival_nk

    def waves(self, signals: Signals, positions: Index | None) -> Complex:
        """C_k h_a, shape (n, k, a, j). Without calibration the axis k has length 1."""
        waves_nkaj = self.templates.evaluate(signals.binaries_n, positions)[:, None]
        if signals.calibration_n.shape[1]:
            factors_nkj = self.calibration.factors(signals.calibration_n, positions)
            return np.ascontiguousarray(waves_nkaj * factors_nkj[:, :, None])
        return waves_nkaj

    def strains(self, signals: Signals, positions: Index | None = None) -> Complex:
        """Each detector's whole signal in 1/Hz, shape (n, k, f), at positions in the band or on all of it."""
        frequencies_f = self.band.frequencies_f[slice(None) if positions is None else positions]
        delays_nkf = np.exp(-2j * np.pi * signals.arrival_nk[..., None] * frequencies_f)
        return (signals.coefficients_nka[..., None] * self.waves(signals, positions)).sum(axis=2) * delays_nkf

    def exact_products(self, signals: Signals, workers: int = 1) -> tuple[Complex, Complex]:
        """`Band.products` of the calibrated components on the full grid, with shapes (n, k, a) and (n, k, a, b)."""

        def products(part: slice) -> tuple[Complex, Complex]:
            some = signals.take(part)
            if not some.calibration_n.shape[1]:
                return self.templates.exact_products(some.binaries_n, some.arrival_nk)
            waves = (self.waves(some.take([n]), None)[0] for n in range(len(some.binaries_n)))
            return self.band.stacked_products(waves, some.arrival_nk)

        return self._in_chunks(products, len(signals.binaries_n), workers)

    def _in_chunks(
        self, products: Callable[[slice], tuple[Complex, Complex]], size: int, workers: int
    ) -> tuple[Complex, Complex]:
        parts = in_chunks(products, size, _BINARIES_PER_TASK, workers, self.templates.holds_lock)
        return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])

    def exact_log_likelihoods(self, signals: Signals) -> Real:
        return signals.log_likelihoods(*self.exact_products(signals))

    def signal_columns(self, samples: Columns, workers: int = 1) -> Columns:
        """What bilby's exact likelihood gives at full points: its ratio, and each detector's share and SNRs."""
        signals = self.signals(samples)
        columns, antenna_nk, _ = self.antennas(samples)
        if self.templates.assumes_decomposition:
            views = stack(self.convert(samples), VIEW_KEYS).tolist()

            def products(part: slice) -> tuple[Complex, Complex]:
                rows = range(len(views))[part]
                strains = (self._projected(signals.take([n]), antenna_nk[n], views[n]) for n in rows)
                return self.band.stacked_products(strains, signals.arrival_nk[part])

            overlap_nka, norm_nkab = self._in_chunks(products, len(views), workers if self.templates.holds_lock else 1)
        else:
            overlap_nka, norm_nkab = signals.scaled(*self.exact_products(signals, workers))
        overlap_nk, norm_nk = overlap_nka.sum(axis=2), norm_nkab.real.sum(axis=(2, 3))
        self.templates.warn_if_unreliable(signals.binaries_n)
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

    def _projected(self, signal: Signals, antenna_k: Complex, view: list[float]) -> Complex:
        """C_k (F₊ h₊ + F× h×) from the model's own polarizations, as a single component: shape (k, 1, f)."""
        plus, cross = self.templates.polarizations(signal.binaries_n[0], *view)
        strain_kf = np.outer(antenna_k.real, plus) - np.outer(antenna_k.imag, cross)
        if signal.calibration_n.shape[1]:
            strain_kf *= self.calibration.factors(signal.calibration_n, None)[0]
        return strain_kf[:, None]
