"""A corner plot of one or several posteriors."""

import os
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from contourpy import contour_generator
from scipy.ndimage import gaussian_filter

from bilby_phenomx.errors import InputError
from bilby_phenomx.report.drawing import Drawing, Real
from bilby_phenomx.report.palette import INK, TRUTH, colour
from bilby_phenomx.report.panel import Panel, Range
from bilby_phenomx.report.parameters import catalogue, column, label, real_values, varies
from bilby_phenomx.report.results import Results, labelled

_DEFAULT = ("chirp_mass", "mass_ratio", "chi_eff", "luminosity_distance", "theta_jn")
_BINS = 32
_SMOOTHING = 0.8  # bins
_LEFT, _BOTTOM, _EDGE, _GAP = 66, 60, 6, 5
_CELL = 125  # in a file
_LEGEND_ROW = 17


class Mark(NamedTuple):
    """Values to draw lines at."""

    values: Mapping[str, float]
    name: str
    colour: str
    dashed: bool


def save_corner_plot(
    results: Results,
    path: str | os.PathLike[str],
    *,
    truth: Mapping[str, Any] | None = None,
    parameters: Sequence[str] | None = None,
    title: str | None = None,
) -> None:
    """Plot posteriors over each other, with their 50% and 90% regions.

    Parameters
    ----------
    results : result, sequence of results, or mapping from the legend's text to results
    path : path
        Ends in .png, .pdf or .svg.
    truth : mapping, optional
        Values to mark. By default, those that were injected, and the catalogue's.
    parameters : sequence of str, optional
        By default masses, spin, distance and inclination. Those that no result varies are left out.
    """
    named = labelled(results)
    present = [name for name in parameters or _DEFAULT if _columns(named, name)]
    if not present or (parameters and len(present) < len(parameters)):
        absent = ", ".join(name for name in parameters or _DEFAULT if name not in present)
        raise InputError(f"No result has samples of {absent}. Name columns of the posterior in `parameters`.")
    names = varying(named, present) or present
    marks = known_values(named) if truth is None else [Mark(real_values(truth), "injected", TRUTH, False)]
    marks = [mark for mark in marks if mark.values.keys() & set(names)]
    side = _LEFT + _EDGE + _CELL * len(names)
    drawing = corner(named, names, marks, side)
    # The legend takes the empty corner, or failing that a margin.
    left = _LEFT + _CELL * max(len(names) - 2, 1 + (len(names) > 2 and len(named) > 3)) + 15
    drawing.width = max(side, left + 2 * _CELL - 15)
    keys = [(name, colour(index), False) for index, name in enumerate(named)]
    _legend(drawing, left, title, [*keys, *dict.fromkeys(mark[1:] for mark in marks)])
    drawing.save(path)


def varying(results: Mapping[str, Any], names: Sequence[str]) -> list[str]:
    return [name for name in names if any(map(varies, _columns(results, name).values()))]


def known_values(results: Mapping[str, Any]) -> list[Mark]:
    """The injected values and the catalogue's medians, each set once."""
    marks: list[Mark] = []
    for result in results.values():
        medians = {name: triple[0] for name, triple in catalogue(result)[1].items()}
        injected = real_values(result.injection_parameters)
        for mark in (Mark(injected, "injected", TRUTH, False), Mark(medians, "catalogue", INK, True)):
            if mark.values and mark not in marks:
                marks.append(mark)
    return marks


def corner(results: Mapping[str, Any], names: Sequence[str], marks: Sequence[Mark], side: float) -> Drawing:
    cell = (side - _LEFT - _EDGE) / len(names)
    description = f"Corner plot of {', '.join(map(label, names))}"
    drawing = Drawing(side, side - _LEFT + _BOTTOM, description)
    columns = {name: _columns(results, name) for name in names}
    ranges = {name: _range(columns[name], [m.values[name] for m in marks if name in m.values]) for name in names}
    for row, y in enumerate(names):
        for place, x in enumerate(names[: row + 1]):
            box = (_LEFT + place * cell, _EDGE + row * cell, cell - _GAP, cell - _GAP)
            panel = Panel(drawing, *box, ranges[x], (0, 1.08) if x == y else ranges[y])
            if x == y:
                _histograms(panel, columns[x])
            else:
                for index in sorted(columns[x].keys() & columns[y].keys()):
                    _regions(panel, columns[x][index], columns[y][index], colour(index), alone=len(results) == 1)
            for mark in marks:
                lines = [panel.points(mark.values[x], panel.y_range)] if x in mark.values else []
                lines += [panel.points(panel.x_range, mark.values[y])] if y in mark.values and x != y else []
                drawing.lines(lines, mark.colour, 1.3, dashed=mark.dashed)
            panel.frame()
            if row == len(names) - 1:
                panel.x_axis(label(x, short=True), slanted=True)
            if place == 0 and row > 0:
                panel.y_axis(label(y, short=True))
    return drawing


def credible_outlines(x: Real, y: Real) -> list[list[Real]]:
    """The closed outlines of the densest regions that hold 90% and 50% of the samples."""
    edges = [_edges(values) for values in (y, x)]
    counts_yx = np.histogram2d(y, x, edges)[0]
    density_yx = gaussian_filter(counts_yx, _SMOOTHING)
    # Counted before the smoothing, which would widen the regions.
    order = np.argsort(-density_yx, axis=None)
    last = np.searchsorted(np.cumsum(counts_yx.flat[order]), np.array([0.9, 0.5]) * counts_yx.sum())
    y_nodes, x_nodes = (np.r_[e[0], (e[1:] + e[:-1]) / 2, e[-1]] for e in edges)
    contours = contour_generator(x_nodes, y_nodes, np.pad(density_yx, 1, mode="edge"), fill_type="OuterOffset")
    regions = (contours.filled(level * (1 - 1e-9), np.inf) for level in density_yx.flat[order[last]])
    return [
        [ring for points, offsets in zip(*region, strict=True) for ring in np.split(points, offsets[1:-1])]
        for region in regions
    ]


def _columns(results: Mapping[str, Any], name: str) -> dict[int, Real]:
    found = (column(result, name) for result in results.values())
    return {index: values for index, values in enumerate(found) if values is not None}


def _edges(values: Real) -> Real:
    """Each posterior has its own bins, so that a narrow one is resolved beside a wide one."""
    return np.linspace(*_range({0: values}, []), _BINS + 1)


def _range(columns: Mapping[int, Real], marked: Sequence[float]) -> Range:
    ends = np.concatenate([np.quantile(values, [0.001, 0.999]) for values in columns.values()])
    low, high = float(ends.min()), float(ends.max())
    if not varies(ends):
        low, high = low - 0.01 * (abs(low) or 1), high + 0.01 * (abs(high) or 1)
    margin = 0.04 * (max([high, *marked]) - min([low, *marked]))  # keeps a mark off the frame
    return min([low, *(value - margin for value in marked)]), max([high, *(value + margin for value in marked)])


def _histograms(panel: Panel, columns: Mapping[int, Real]) -> None:
    """Each is scaled to its own peak."""
    for index, values in columns.items():
        if varies(values):
            counts, edges = np.histogram(values, _edges(values))
            steps = panel.points(edges.repeat(2), np.r_[0, counts.repeat(2) / max(counts.max(), 1), 0])
        else:
            steps = panel.points(values[0], [0, 1])
        panel.drawing.area([steps], colour(index), 0.25 if len(columns) == 1 else 0.1)
        panel.drawing.lines([steps], colour(index), 1.2)


def _regions(panel: Panel, x: Real, y: Real, paint: str, alone: bool) -> None:
    if not (varies(x) and varies(y)):
        panel.drawing.lines([panel.points(*(np.quantile(values, [0.05, 0.95]) for values in (x, y)))], paint, 3)
        return
    for rings, opacity in zip(credible_outlines(x, y), (0.25, 0.6) if alone else (0.1, 0.25), strict=True):
        outlines = [panel.points(*ring.T) for ring in rings]
        panel.drawing.area(outlines, paint, opacity)
        if not alone:
            panel.drawing.lines(outlines, paint)


def _legend(drawing: Drawing, left: float, title: str | None, keys: Sequence[tuple[str, str, bool]]) -> None:
    y, letters = float(_EDGE + 8), int((drawing.width - left - 26) / 6.8)
    for line in textwrap.wrap(title or "", letters):
        drawing.text(left, y, line, 13, "start")
        y += _LEGEND_ROW
    for name, paint, dashed in keys:
        drawing.lines([[(left, y), (left + 18, y)]], paint, 1.2 if dashed else 2.5, dashed=dashed)
        for line in textwrap.wrap(name, letters):
            drawing.text(left + 26, y, line, 12, "start")
            y += _LEGEND_ROW
    drawing.height = max(drawing.height, y)
