"""A result's medians and 90% intervals, as text."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bilby_phenomx._core.types import Real
from bilby_phenomx._records import verdict
from bilby_phenomx.report.parameters import PARAMETERS, catalogue, column, main_names, real_values, varies

if TYPE_CHECKING:
    from bilby.core.result import Result


class Interval(NamedTuple):
    """A median and the ends of its 90% interval, as text. An end that is not known is empty."""

    median: str
    low: str = ""
    high: str = ""


def interval(values: ArrayLike) -> Interval:
    """The median and the 5% and 95% quantiles, to three digits of the interval's width."""
    samples = np.asarray(values, float)
    return Interval(*(formatted(samples, value) for value in np.quantile(samples, [0.5, 0.05, 0.95])))


def formatted(samples: Real, value: float) -> str:
    """A value as text, to three digits of the width of these samples' 90% interval."""
    width = np.ptp(np.quantile(samples, [0.05, 0.95])) if varies(samples) else 0
    decimals = max(2 - math.floor(math.log10(width)), 0) if width > 0 else 4
    if decimals > 12:  # such as an amplitude of strain
        return f"{value:.5g}"
    return f"{round(value, decimals) + 0:.{decimals}f}"


def published(triple: list[float]) -> Interval:
    """A catalogue's median and interval, with its own digits."""
    return Interval(*(f"{value:.12g}" for value in (triple if np.isfinite(triple).all() else triple[:1])))


def evidence(result: "Result") -> str | None:
    """The ln Bayes factor against noise, with its error if that is known."""
    value, error = (math.nan if x is None else x for x in (result.log_bayes_factor, result.log_evidence_err))
    if not math.isfinite(value):
        return None
    return f"{value:.3f} +/- {error:.3f}" if math.isfinite(error) else f"{value:.3f}"


def coherence_test(result: "Result") -> str | None:
    """The ln Bayes factor of one signal in all detectors against independent ones, if that test was made."""
    found = verdict.coherence(result)
    return None if found is None else f"{found[0]:.2f} +/- {found[1]:.2f}"


def summary_table(result: "Result") -> str:
    """Tabulate the main parameters, beside any injected or catalogue values, and end with the evidence."""
    truth, (source, values) = real_values(result.injection_parameters), catalogue(result)
    rows = [["parameter", "median", "5%", "95%", *["injected"] * bool(truth), *["catalogue"] * bool(values)]]
    placeholders = verdict.still_placeholders(result)
    for name in main_names(result):
        samples = np.asarray(column(result, name))
        unit = PARAMETERS[name].unit.replace("☉", "sun") if name in PARAMETERS else ""
        cells = Interval("marginalised") if name in placeholders else interval(samples)
        row = [f"{name} [{unit}]" if unit else name, *cells]
        if truth:
            row.append(formatted(samples, truth[name]) if name in truth else "")
        if values:
            median, low, high = published(values[name]) if name in values else Interval("")
            row.append(f"{median} ({low} to {high})" if low else median)
        rows.append(row)
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    lines = ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in rows]
    lines += ["", f"Catalogue: {source}"] if values else [""]
    if coherence := coherence_test(result):
        lines.append(f"ln Bayes factor, coherent against incoherent: {coherence}")
    if reweighting := verdict.reweighting(result):
        lines.append(reweighting)
    found = evidence(result)
    last = "This sampler gives no evidence" if found is None else f"ln Bayes factor against noise: {found}"
    return "\n".join([*lines, f"{last} ({len(result.posterior)} samples)"])
