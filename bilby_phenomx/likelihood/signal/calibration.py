"""Calibration errors, as factors on the waveform in each detector: sampled splines, or a fixed set of curves."""

import copy
from typing import Any

import numpy as np
from bilby.core.prior import PriorDict
from bilby.gw.detector.calibration import CubicSpline, Precomputed, Recalibrate, build_calibration_lookup

from bilby_phenomx._core.seeding import seeded
from bilby_phenomx._core.types import Columns, Complex, Index, Real
from bilby_phenomx.errors import InputError, UnsupportedPriorError
from bilby_phenomx.likelihood.columns import as_columns, take
from bilby_phenomx.likelihood.priors import draw, free_keys
from bilby_phenomx.likelihood.signal.band import Band
from bilby_phenomx.likelihood.signal.parameters import stack

INDEX_KEY = "recalib_index"


class Splines:
    """bilby's cubic splines. A row of values holds (detector, amplitude or phase, node), padded to one length."""

    def __init__(self, interferometers: Any, band: Band) -> None:
        self._models = [copy.deepcopy(ifo.calibration_model) for ifo in interferometers]
        self._frequencies_f = band.frequencies_f
        self._last_basis: tuple[Any, Real] | None = None
        for ifo, model in zip(interferometers, self._models, strict=True):
            if type(model) not in (Recalibrate, CubicSpline):
                raise InputError(
                    f"The calibration model of {ifo.name} is a {type(model).__name__}, which cannot be sampled here. "
                    "Use a CubicSpline, or set calibration_marginalization in RelativeBinningLikelihood."
                )
        counts = [getattr(model, "n_points", 0) for model in self._models]
        self.shape = len(counts), 2, max(counts)
        names = {
            (k, kind, node): f"{model.prefix}{('amplitude', 'phase')[kind]}_{node}"
            for k, model in enumerate(self._models)
            for kind in range(2)
            for node in range(counts[k])
        }
        self.keys = list(names.values())
        self.slots = np.array([np.ravel_multi_index(place, self.shape) for place in names], np.int64)

    def values(self, samples: Columns) -> Real:
        given = stack(samples, self.keys)
        values_n = np.zeros((len(given), int(np.prod(self.shape))))
        values_n[:, self.slots] = given
        return values_n

    def basis(self, positions: Index | None) -> Real:
        """The spline through each node alone, shape (detector, node, frequency)."""
        last = self._last_basis
        if last is None or last[0] is not positions:
            frequencies = self._frequencies_f if positions is None else self._frequencies_f[positions]
            basis = np.zeros((self.shape[0], self.shape[2], len(frequencies)))
            for k, model in enumerate(copy.deepcopy(self._models)):
                for node in range(getattr(model, "n_points", 0)):
                    unit = dict.fromkeys(self.keys, 0.0) | {f"{model.prefix}amplitude_{node}": 1.0}
                    basis[k, node] = model.get_calibration_factor(frequencies, **unit).real - 1
            last = self._last_basis = positions, basis
        return last[1]

    def offsets(self, values_n: Real, basis: Real) -> tuple[Real, Real]:
        """δA and δφ, each of shape (n, detector, frequency)."""
        offsets = values_n.reshape(len(values_n), *self.shape).transpose(2, 1, 0, 3) @ basis
        return offsets[0].swapaxes(0, 1), offsets[1].swapaxes(0, 1)

    def factors(self, values_n: Real, positions: Index | None) -> Complex:
        """C = (1 + δA)(2 + iδφ)/(2 − iδφ), shape (n, k, j), at indices into the band or on all of it."""
        amplitude, phase = self.offsets(values_n, self.basis(positions))
        scale, square = (1 + amplitude) / (4 + phase * phase), phase * phase
        return scale * (4 - square) + 4j * (scale * phase)


class Curves:
    """A fixed set of curves to sum over, as in bilby's calibration marginalisation. A row holds the curve's index."""

    keys = (INDEX_KEY,)

    def __init__(self, interferometers: Any, band: Band, priors: PriorDict, files: Any, count: int, first: int) -> None:
        self.count = count
        self.parameters: Columns = {}
        self._splines: Splines | None = None
        if files or any(isinstance(ifo.calibration_model, Precomputed) for ifo in interferometers):
            self._read(interferometers, band, priors, files, first)
            return
        self._splines = Splines(interferometers, band)
        wanted = [key for key in self._splines.keys if key in priors]
        if len(wanted) < len(self._splines.keys) or not set(wanted) & set(free_keys(priors)):
            raise UnsupportedPriorError(
                "calibration_marginalization has nothing to draw curves from. Give the detectors a CubicSpline with "
                "priors for its nodes, or pass a calibration_lookup_table."
            )
        drawn = draw(PriorDict({key: priors[key] for key in wanted}), first + count, seed=0)
        self.parameters = take(drawn, slice(first, None))
        self._nodes_c = self._splines.values(self.parameters)

    def _read(self, interferometers: Any, band: Band, priors: PriorDict, files: Any, first: int) -> None:
        with seeded(0):  # bilby draws and writes any file that is not there
            copies = [copy.copy(ifo) for ifo in interferometers]
            curves, parameters = build_calibration_lookup(copies, files or None, priors, self.count, first)
        self._curves_ckf = np.ones((self.count, len(copies), len(band.frequencies_f)), complex)
        for k, ifo in enumerate(copies):
            positions = np.flatnonzero(ifo.frequency_mask) - band.first
            inside = (positions >= 0) & (positions < len(band.frequencies_f))
            self._curves_ckf[:, k, positions[inside]] = np.asarray(curves[ifo.name])[:, inside]
            # Carry each curve across notches and past its ends, where a jump would cost bins.
            for curve in self._curves_ckf[:, k]:
                curve[:] = np.interp(np.arange(len(curve)), positions[inside], curve[positions[inside]])
            if parameters[ifo.name] is not None and len(parameters[ifo.name]) == self.count:
                columns = as_columns(parameters[ifo.name])
                self.parameters |= {key: value for key, value in columns.items() if key in free_keys(priors)}

    def values(self, samples: Columns) -> Real:
        return stack(samples, self.keys)

    def factors(self, values_n: Real, positions: Index | None) -> Complex:
        index_n = values_n[:, 0].astype(int)
        if self._splines is not None:
            return self._splines.factors(self._nodes_c[index_n], positions)
        if positions is None:
            return self._curves_ckf[index_n]
        return self._curves_ckf[:, :, positions][index_n]
