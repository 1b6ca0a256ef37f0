"""Pictures of the data, from what the data checks recorded."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bilby_phenomx.report.drawing import Drawing
from bilby_phenomx.report.palette import COLOURS, GREY, INK, TRUTH
from bilby_phenomx.report.panel import Panel

_HEIGHT = 200
_FACTOR = 2  # beyond which a significant excess or deficit is a failure


def _panel(description: str, width: float, x_range: tuple[float, float], y_range: tuple[float, float]) -> Panel:
    return Panel(Drawing(width, _HEIGHT, description), 52, 6, width - 66, _HEIGHT - 48, x_range, y_range)


def whitened_strain(name: str, axis: Mapping[str, Any], curves: Mapping[str, Any], paint: str, width: float) -> Drawing:
    """The strain, under the median and the 90% band of the posterior's waveforms."""
    strain, lower, median, upper = (np.asarray(curves[key]) for key in ("strain", "lower", "median", "upper"))
    times = axis["first_time"] + axis["step"] * np.arange(len(strain))
    reach = 1.08 * float(np.abs([strain, lower, upper]).max()) or 1.0
    panel = _panel(f"Whitened strain of {name}", width, (times[0], times[-1]), (-reach, reach))
    panel.drawing.lines([panel.points(times, strain)], GREY, 0.9)
    panel.drawing.area([panel.points(np.r_[times, times[::-1]], np.r_[lower, upper[::-1]])], paint, 0.4)
    panel.drawing.lines([panel.points(times, median)], paint, 1.1)
    panel.frame()
    panel.x_axis(f"seconds from GPS {axis['merger_time']:.3f}")
    panel.y_axis(f"{name} whitened strain [σ]")
    return panel.drawing


def whiteness(name: str, measured: Mapping[str, Any], width: float) -> Drawing:
    """Each band's power with the scatter of Gaussian noise, on logarithmic axes. Lines are marked along the top."""
    edges, power, error = (np.asarray(measured[f"band_{key}"], float) for key in ("edges", "power", "error"))
    tested = np.flatnonzero((power > 0) & (error < 1))
    x, y, error = np.log10(edges), np.log10(power[tested]), error[tested] / np.log(10)
    low, high = min(y.min(initial=0) - 0.2, -0.6), max(y.max(initial=0) + 0.2, 0.6)
    panel = _panel(f"Whitened power of {name}, band by band", width, (x[0], x[-1]), (low, high))
    drawing = panel.drawing
    drawing.area([panel.box(panel.x_range, (-np.log10(_FACTOR), np.log10(_FACTOR)))], COLOURS[2], 0.12)
    drawing.lines([panel.points(panel.x_range, 0)], GREY, dashed=True)
    drawing.lines((panel.points(x[i : i + 2], level) for i, level in zip(tested, y, strict=True)), INK, 1.6)
    middles = (x[tested] + x[tested + 1]) / 2
    drawing.lines((panel.points(*bar) for bar in zip(middles, np.c_[y - error, y + error], strict=True)), INK)
    lines = np.log10(np.asarray(measured["line_frequencies"], float))
    drawing.lines((panel.points(line, [high, high - 0.08 * (high - low)]) for line in lines), TRUTH, 1.5)
    panel.frame()
    frequencies = np.outer(10.0 ** np.arange(5), [1, 2, 5]).ravel()
    panel.x_axis("frequency [Hz]", [(np.log10(f), f"{f:g}") for f in frequencies if edges[0] <= f <= edges[-1]])
    levels = np.array([0.1, 0.5, 1, 2, 5, 10, 20])
    if high - low > 2:
        levels = 10.0 ** np.arange(np.ceil(low), high, np.ceil((high - low) / 6))
    panel.y_axis(f"{name} power ÷ PSD", [(np.log10(v), f"{v:g}") for v in levels if low <= np.log10(v) <= high])
    return drawing
