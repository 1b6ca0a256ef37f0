"""Recast meta data so that bilby can write it in every format, and read it where this package is not installed."""

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from bilby.core.prior import PriorDict

from bilby_phenomx._records.provenance import with_model_named


def portable(item: Any, keep_foreign: bool = False) -> Any:
    """Plain dictionaries, lists, numbers, arrays and text, and the objects of bilby and astropy that bilby can write.

    Any other function or class becomes its dotted name, and any other object its text. With `keep_foreign` that
    happens only to this package's functions and classes, so that a script finds its own objects in its result.
    """
    if isinstance(item, Mapping) and not (keep_foreign and isinstance(item, PriorDict)):
        return {str(key): portable(value, keep_foreign) for key, value in item.items()}
    if isinstance(item, np.generic):
        return item.item()
    if isinstance(item, list | tuple):
        items = [portable(value, keep_foreign) for value in item]
        if any(isinstance(value, dict) for value in items):
            return {str(index): value for index, value in enumerate(items)}
        items = [int(value) if isinstance(value, bool) else value for value in items]
        flat = all(isinstance(v, str) for v in items) or all(isinstance(v, int | float) for v in items)
        return items if flat or keep_foreign else str(items)
    if inspect.isfunction(item) or inspect.isclass(item):
        package = item.__module__.partition(".")[0]
        kept = package == "bilby" or (keep_foreign and package != "bilby_phenomx")
        return item if kept else f"{item.__module__}.{item.__name__}"
    plain = item is None or isinstance(item, str | int | float | complex | np.ndarray | pd.DataFrame)
    return item if plain or keep_foreign or type(item).__module__.startswith("astropy.") else str(item)


def likelihood_record(meta_data: Any) -> Any:
    """Any likelihood's meta data as a result stores it."""
    if isinstance(meta_data, Mapping):
        meta_data = with_model_named(meta_data)
        if meta_data.get("waveform_generator_meta_data") == {}:
            # HDF5 drops an empty dictionary, and bilby's waveform plot needs this one.
            meta_data["waveform_generator_meta_data"] = {"parameters": None}
    return portable(meta_data, keep_foreign=True)
