"""A result's file as bytes.

bilby's own writer cannot be given a disk that may fill up: HDF5 then crashes the process, and after any other failure
bilby only logs it and writes a pickle.
"""

import io
import json

import dill
import h5py
from bilby.core.result import Result
from bilby.core.utils import BilbyJsonEncoder, recursively_save_dict_contents_to_group

from bilby_phenomx import _compat


def encode_result(result: Result, extension: str) -> bytes:
    """What `result.save_to_file` would write for "hdf5", "json" or "pickle"."""
    if extension == "pickle":
        return dill.dumps(result)
    entries = _compat.result_entries(result, for_json=extension == "json")
    if extension == "json":
        return json.dumps(entries, indent=2, cls=BilbyJsonEncoder).encode()
    content, kind = io.BytesIO(), type(result)
    with h5py.File(content, "w") as file:
        entries |= {"__module__": kind.__module__, "__name__": kind.__name__}
        recursively_save_dict_contents_to_group(file, "/", entries)
    return content.getvalue()
