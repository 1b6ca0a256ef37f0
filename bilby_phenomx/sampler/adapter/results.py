"""Fill bilby's result, with nothing in it that needs this package to be read."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from bilby.core.prior import PriorDict
from bilby.core.result import Result

from bilby_phenomx._records.provenance import with_model_named
from bilby_phenomx.sampler.adapter.prior import Samples, ln_density

_PACKAGE = __name__.partition(".")[0]


def store_rows(result: Result, rows: Samples, priors: PriorDict, ln_allowed: float) -> None:
    """Store the rows. Parameters that were drawn back count as sampled, under their true `priors`."""
    drawn_back = [key for key in priors.non_fixed_keys if key in rows and key not in result.search_parameter_keys]
    keys = result.search_parameter_keys = [*result.search_parameter_keys, *drawn_back]
    result.fixed_parameter_keys = [key for key in result.fixed_parameter_keys if key in priors.fixed_keys]
    result.parameter_labels = result.parameter_labels_with_unit = None
    result.priors = priors  # which sets the labels again
    result.samples = np.column_stack([rows[key] for key in keys])
    result.log_likelihood_evaluations = rows["log_likelihood"]
    result.log_prior_evaluations = ln_density(priors, rows, keys) - ln_allowed

    # bilby averages the evidences of parallel jobs only if they have nested samples; otherwise it keeps the first.
    size = len(result.samples)
    result.nested_samples = pd.DataFrame(
        {key: rows[key] for key in keys}
        | {"weights": np.full(size, 1 / size), "log_likelihood": rows["log_likelihood"]}
    )
    # Were the posterior set here, bilby would skip the user's generation function; left to bilby, it would lack the
    # likelihood's columns. So this one call is taken over.
    result.samples_to_posterior = partial(_make_posterior, result, rows)


def _make_posterior(
    result: Result,
    rows: Samples,
    likelihood: Any = None,
    priors: PriorDict | None = None,
    conversion_function: Callable[..., pd.DataFrame] | None = None,
    npool: int | None = 1,
) -> None:
    del result.samples_to_posterior
    frame = pd.DataFrame({key: x if x.ndim == 1 else list(x) for key, x in rows.items()})
    frame["log_prior"] = result.log_prior_evaluations
    if conversion_function is not None:
        keywords = {"npool": npool} if "npool" in inspect.signature(conversion_function).parameters else {}
        # bilby's generation functions would draw these again, and so undo the reweighting.
        hide = "binning_error" in rows and "_marginalized_parameters" in getattr(likelihood, "__dict__", ())
        if hide:
            marginalized, likelihood._marginalized_parameters = likelihood._marginalized_parameters, []
        try:
            frame = conversion_function(frame, likelihood, priors, **keywords)
        finally:
            if hide:
                likelihood._marginalized_parameters = marginalized
    result.posterior = frame
    if likelihood is not None:
        store_likelihood(result, likelihood)


def store_likelihood(result: Result, likelihood: Any) -> None:
    """Store the likelihood's meta data as it is now."""
    meta_data = likelihood.meta_data
    if isinstance(meta_data, Mapping):
        meta_data = with_model_named(meta_data)
    if isinstance(meta_data, Mapping) and meta_data.get("waveform_generator_meta_data") == {}:
        # HDF5 drops an empty dictionary, and bilby's waveform plot needs this one.
        meta_data = dict(meta_data, waveform_generator_meta_data={"parameters": None})
    result.meta_data["likelihood"] = portable(meta_data)


def portable(item: Any) -> Any:
    """Recast what bilby cannot write to HDF5, or could read back only where this package is installed."""
    if isinstance(item, dict) and not isinstance(item, PriorDict):
        return {str(key): portable(value) for key, value in item.items()}
    if isinstance(item, np.generic):
        return item.item()
    if isinstance(item, list | tuple):
        items = [portable(value) for value in item]
        if any(isinstance(value, dict) for value in items):
            return {str(index): value for index, value in enumerate(items)}
        return [int(value) if isinstance(value, bool) else value for value in items]
    return f"{item.__module__}.{item.__name__}" if _is_ours(item) else item


def _is_ours(item: Any) -> bool:
    return (inspect.isfunction(item) or inspect.isclass(item)) and item.__module__.partition(".")[0] == _PACKAGE
