"""LALSuite's approximants: their names, and the data files without which some fail late and name no cause."""

import contextlib
import io
import os
import re

import bilby
import lal
import lalsimulation
import numpy as np

from bilby_phenomx._core.messages import as_input_error
from bilby_phenomx.errors import InputError

_KNOWN = {"NRHybSur3dq8": ("NRHybSur3dq8_lal_v1.0.h5", "https://zenodo.org/records/14999310")}
_NEEDS_FILE = re.compile(r"Sur|ROM|_surrogate")
_HEAVY_BINARY = {"mass_1": 60.0, "mass_2": 50.0, "luminosity_distance": 1000.0, "theta_jn": 0.5, "phase": 0.0}
_NO_SPIN = dict.fromkeys(("a_1", "a_2", "tilt_1", "tilt_2", "phi_12", "phi_jl"), 0.0)


def lal_spelling(name: str, key: str) -> str:
    """An approximant in LALSuite's own capitals. Any other difference is refused.

    LALSuite would settle for the longest name that it knows inside the given one: IMRPhenomTMH becomes IMRPhenomT.
    """
    with as_input_error(f"LALSuite does not know {key} = {name}", "Check its spelling."):
        taken = lalsimulation.GetStringFromApproximant(bilby.gw.utils.lalsim_GetApproximantFromString(name))
    if taken.lower() != name.lower():
        raise InputError(f"LALSuite does not know {key} = {name}, and would use {taken} instead. Check its spelling.")
    return str(taken)


def needs_model_file(approximant: str | None) -> bool:
    return bool(_NEEDS_FILE.search(approximant or ""))


def require_model_file(approximant: str, key: str) -> None:
    """Refuse `approximant`, the value of the ini's `key`, if LALSuite cannot find its data."""
    if approximant in _KNOWN:
        name, address = _KNOWN[approximant]
        if lal.FileResolvePath(name) is not None:
            return
        what, source = f"the data file {name}", f"Download it from {address}"
    elif needs_model_file(approximant) and (printed := _missing_file_message(approximant)):
        named = re.search(r"[\w.-]+\.(?:hdf5|h5|dat)\b", printed)
        what, source = f"the data file {named[0]}" if named else "a data file", "Get it from lalsuite-waveform-data"
    else:
        return
    raise InputError(
        f"{key} = {approximant} needs {what}, which LALSuite does not ship and cannot find. {source}, and list its "
        f"folder in LAL_DATA_PATH (now {os.environ.get('LAL_DATA_PATH') or 'unset'}). "
        "Or name a model that needs no file, such as IMRPhenomTHM for an injection."
    )


def _missing_file_message(approximant: str) -> str:
    """Make one short waveform, and return what LALSuite printed if that failed for want of a file."""
    printed = io.StringIO()
    before = lal.swig_redirect_standard_output_error(True)
    try:
        with contextlib.redirect_stderr(printed):
            bilby.gw.source.lal_binary_black_hole(
                np.arange(513.0),
                **_HEAVY_BINARY,
                **_NO_SPIN,
                waveform_approximant=approximant,
                minimum_frequency=20.0,
                reference_frequency=20.0,
            )
    except RuntimeError:
        # Any other failure may be this binary's alone.
        return printed.getvalue() if re.search(r"LAL_DATA_PATH|I/O error", printed.getvalue()) else ""
    finally:
        lal.swig_redirect_standard_output_error(before)
    return ""
