"""The page's table: several results side by side, with their injected and catalogue values."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from bilby_phenomx._core.types import Real
from bilby_phenomx._records.verdict import record
from bilby_phenomx.report.palette import colour
from bilby_phenomx.report.parameters import (
    PARAMETERS,
    catalogue,
    column,
    label,
    main_names,
    real_values,
    sampled_names,
    varies,
)
from bilby_phenomx.report.table import Interval, formatted, interval, published

_TIME = "geocent_time"
_ONE_EVENT = 100.0  # s; results whose times lie further apart are of different events


class TableColumn(NamedTuple):
    title: str
    colour: str | None
    cells: dict[str, Interval]


def comparison(results: Mapping[str, Any]) -> tuple[dict[str, str], list[TableColumn]]:
    """The rows' labels by parameter, and the columns. Values that all results are compared with come once, last."""
    known = [(real_values(result.injection_parameters), catalogue(result)[1]) for result in results.values()]
    shared = len(set(map(repr, known))) == 1
    sampled, origin = sampled_names(results), _time_origin(results)

    def shifted(name: str, values: Any) -> Any:
        return np.subtract(values, origin) if name == _TIME else values

    columns = []
    for index, (title, result) in enumerate(results.items()):
        found = {name: column(result, name) for name in [*main_names(result), *sampled]}
        samples = {name: values for name, values in found.items() if values is not None}
        cells = {name: _cell(result, name, shifted(name, values), varies(values)) for name, values in samples.items()}
        columns.append(TableColumn(title, colour(index), cells))
        if shared and index < len(results) - 1:
            continue
        truth, values = known[index]
        injected = {
            name: Interval(formatted(samples[name], shifted(name, truth[name]))) for name in samples if name in truth
        }
        listed = {name: published(shifted(name, values[name])) for name in samples if name in values}
        columns += [
            TableColumn(*pair) for pair in (("injected", None, injected), ("catalogue", None, listed)) if pair[2]
        ]
    rows = {name: label(name) for name in [*PARAMETERS, *sampled] if any(name in each.cells for each in columns)}
    return rows | ({_TIME: f"time − {origin} [s]"} if origin else {}), columns


def _time_origin(results: Mapping[str, Any]) -> int:
    """The GPS second from which the table counts one event's times, which in full would not fit a phone, or 0."""
    columns = (column(result, _TIME) for result in results.values())
    times = [float(np.median(values)) for values in columns if values is not None]
    return math.floor(min(times)) if times and min(times) > _ONE_EVENT > np.ptp(times) else 0


def _cell(result: Any, name: str, values: Real, varied: bool) -> Interval:
    """The interval of a parameter, or its fixed value."""
    if varied or len(values) == 1:
        return interval(values)
    # bilby leaves a placeholder for a marginalised parameter, unless a generation function draws it back.
    flag = {"luminosity_distance": "distance", _TIME: "time"}.get(name, name)
    if record(result, "likelihood").get(f"{flag}_marginalization"):
        return Interval("marginalised")
    return Interval(f"{values[0]:.6f} (fixed)" if name == _TIME else f"{values[0]:.8g} (fixed)")
