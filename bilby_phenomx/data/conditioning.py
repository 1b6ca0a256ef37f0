"""Bring strain to the rate of the analysis, and remove the huge noise below its band."""

import numpy as np
from scipy import signal

from bilby_phenomx.data.strain import Strain

PASSED = 0.95  # the strain is unchanged above this share of the lowest analysed frequency
USABLE = 0.875  # and below this share of the Nyquist frequency
_STOPPED = 0.7  # of the lowest frequency; a steeper edge would need a longer filter
_ATTENUATION = 100  # dB; the ripple in the band is as small, 1e-5


def conditioned(strain: Strain, rate: float, lowest: float) -> Strain:
    """Decimate to `rate`, a divisor of the strain's own, and high-pass below `lowest` Hz, by zero-phase FIR filters."""
    if (step := round(strain.rate / rate)) > 1:
        kept = _filtered(strain, USABLE * rate / 2, rate / 2).values_t[::step]
        strain = Strain(strain.detector, strain.start, rate, kept)
    return _filtered(strain, PASSED * lowest, _STOPPED * lowest)


def settling_time(lowest: float) -> float:
    """Half the high-pass filter's length: the time (s) at each end of the strain that it corrupts."""
    return (_ATTENUATION - 7.95) / (14.36 * (PASSED - _STOPPED) * lowest) / 2  # Kaiser's formula


def _filtered(strain: Strain, passed: float, stopped: float) -> Strain:
    size, beta = signal.kaiserord(_ATTENUATION, 2 * abs(passed - stopped) / strain.rate)
    taps = signal.firwin(
        size | 1, (passed + stopped) / 2, window=("kaiser", beta), pass_zero=bool(passed < stopped), fs=strain.rate
    )
    padded_t = np.pad(strain.values_t, len(taps) // 2, "reflect", reflect_type="odd")
    return Strain(strain.detector, strain.start, strain.rate, signal.oaconvolve(padded_t, taps, "valid"))
