"""Refuse strain and noise curves that would give a wrong posterior without an error."""

import numpy as np

from bilby_phenomx._core.findings import warn
from bilby_phenomx._core.types import Index, Real
from bilby_phenomx.errors import InputError

_SHORTEST_GAP = 16  # samples; noise is never exactly zero for so long


def check_strain(detector: str, strain_t: Real, start: float, rate: float) -> None:
    """Refuse NaNs and runs of zeros in strain that begins at GPS time `start` and has `rate` samples a second."""
    if len(gaps_g2 := find_gaps(strain_t)):
        raise InputError(
            f"{describe_gap(detector, strain_t, start, rate, gaps_g2[0, 0], gaps_g2[-1, 1])}. "
            f"Move the segment or the PSD's stretch, or leave {detector} out."
        )


def find_gaps(strain_t: Real) -> Index:
    """Return the first index, and the one past the last, of each run of NaNs or of zeros; shape (n_gap, 2)."""
    lost_g2, zeros_g2 = (
        np.flatnonzero(np.diff(bad_t, prepend=False, append=False)).reshape(-1, 2)
        for bad_t in (~np.isfinite(strain_t), strain_t == 0)
    )
    gaps_g2 = np.concatenate([lost_g2, zeros_g2[zeros_g2[:, 1] - zeros_g2[:, 0] >= _SHORTEST_GAP]])
    return gaps_g2[np.argsort(gaps_g2[:, 0])]


def describe_gap(detector: str, strain_t: Real, start: float, rate: float, first: int, last: int) -> str:
    fault = "is zero" if strain_t[first] == 0 else "is not finite"
    return f"The strain of {detector} {fault} between GPS {start + first / rate:.3f} and {start + last / rate:.3f}"


def check_psd_rows(detector: str, frequencies_f: Real, psd_f: Real, lowest: float, highest: float) -> None:
    """Check the rows of a file that bear on the band (Hz). Interpolation would hide a bad row as a dip."""
    first = max(np.searchsorted(frequencies_f, lowest, "right") - 1, 0)
    rows = slice(first, np.searchsorted(frequencies_f, highest) + 1)
    if (bad_f := ~(psd_f[rows] > 0)).any():
        check_psd(detector, frequencies_f[rows][bad_f], psd_f[rows][bad_f])


def check_psd(detector: str, frequencies_f: Real, psd_f: Real) -> None:
    """Check a PSD (1/Hz) on the analysed frequencies (Hz). It is infinite where its file does not reach."""
    if not len(frequencies_f):
        raise InputError(f"{detector} has no frequencies to analyse. Put minimum-frequency below maximum-frequency.")
    if len(bad := frequencies_f[~(psd_f > 0)]):
        raise InputError(
            f"The PSD of {detector} is zero, negative or NaN between {bad[0]:g} and {bad[-1]:g} Hz. "
            "Mend those rows, or narrow the band."
        )
    covered = frequencies_f[np.isfinite(psd_f)]
    band = f"{frequencies_f[0]:g} to {frequencies_f[-1]:g} Hz"
    if not len(covered):
        raise InputError(f"The PSD of {detector} covers none of the band {band}. Check its frequency column.")
    if covered[0] > frequencies_f[0] + 1 or covered[-1] < frequencies_f[-1] - 1:
        span = f"{covered[0]:g} to {covered[-1]:g} Hz"
        warn(f"The PSD of {detector} covers {span} of the band {band}. The rest is left out.")
