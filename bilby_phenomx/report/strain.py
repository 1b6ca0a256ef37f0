"""Pictures of one detector's data, from what the data checks recorded."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.scale import LogScale

from bilby_phenomx.report.figures import PAGE_WIDTH, plain_axes
from bilby_phenomx.report.palette import COLOURS, GREY, INK, TRUTH

_FACTOR = 2  # beyond which the data checks count a significant excess or deficit of power as a failure


def whitened_strain(name: str, axis: Mapping[str, Any], curves: Mapping[str, Any], paint: str) -> Figure:
    """The strain, under the median and the 90% band of the posterior's waveforms."""
    times = axis["first_time"] + axis["step"] * np.arange(len(curves["strain"]))
    figure, axes = _panel(f"seconds from GPS {axis['merger_time']:.3f}", f"{name} whitened strain [σ]")
    axes.plot(times, curves["strain"], color=GREY, linewidth=0.7)
    axes.fill_between(times, curves["lower"], curves["upper"], color=paint, alpha=0.4, linewidth=0)
    axes.plot(times, curves["median"], color=paint, linewidth=0.9)
    axes.set_xlim(times[0], times[-1])
    axes.locator_params(nbins=5)
    return figure


def whitened_power(name: str, measured: Mapping[str, Any]) -> Figure:
    """Each band's power over the PSD's, with the scatter of Gaussian noise. Lines are marked along the top."""
    edges, power, error = (np.asarray(measured[f"band_{key}"], float) for key in ("edges", "power", "error"))
    tested = (power > 0) & (error < 1)
    left, right, power, spread = edges[:-1][tested], edges[1:][tested], power[tested], np.exp(error[tested])
    low, high = min(power.min(initial=1) / 1.6, 1 / 4), max(power.max(initial=1) * 1.6, 4)
    figure, axes = _panel("frequency [Hz]", f"{name} power ÷ PSD")
    axes.set(xscale=LogScale(axes.xaxis), yscale=LogScale(axes.yaxis))  # not by name, which gwpy takes over
    axes.set(xlim=(edges[0], edges[-1]), ylim=(low, high))
    axes.minorticks_off()
    frequencies, levels = np.outer(10.0 ** np.arange(5), [1, 2, 5]).ravel(), np.array([0.1, 0.5, 1, 2, 5, 10, 20])
    if high > 100 * low:
        levels = 10 ** np.arange(np.ceil(np.log10(low)), np.log10(high), np.ceil(np.log10(high / low) / 6))
    for axis, ticks, (first, last) in ((axes.xaxis, frequencies, edges[[0, -1]]), (axes.yaxis, levels, (low, high))):
        ticks = ticks[(ticks >= first) & (ticks <= last)]
        axis.set_ticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.axhspan(1 / _FACTOR, _FACTOR, color=COLOURS[2], alpha=0.12, linewidth=0)
    axes.axhline(1, color=GREY, linestyle="dashed", linewidth=0.8)
    axes.hlines(power, left, right, INK, linewidth=1.3)
    axes.vlines(np.sqrt(left * right), power / spread, power * spread, INK, linewidth=0.8)
    axes.vlines(measured["line_frequencies"], high * (low / high) ** 0.08, high, TRUTH, linewidth=1.2)
    return figure


def _panel(x_label: str, y_label: str) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(PAGE_WIDTH, 0.47 * PAGE_WIDTH))
    ((axes,),) = plain_axes(figure, gridspec_kw={"left": 0.14, "bottom": 0.21, "right": 0.96, "top": 0.96})
    for axis, label, place in ((axes.xaxis, x_label, (0.5, -0.17)), (axes.yaxis, y_label, (-0.115, 0.5))):
        axis.set_label_text(label, parse_math=False)
        axis.set_label_coords(*place)  # saves measuring the ticks
    return figure, axes
