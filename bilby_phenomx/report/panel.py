"""A pair of axes on a drawing."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from bilby_phenomx.report.drawing import Drawing, Real
from bilby_phenomx.report.palette import GREY

Range = tuple[float, float]
Ticks = Sequence[tuple[float, str]]

_TICK = 4
_LONGEST_TICK = 7  # characters


@dataclass(frozen=True)
class Panel:
    drawing: Drawing
    left: float
    top: float
    width: float
    height: float
    x_range: Range
    y_range: Range

    def points(self, x: ArrayLike, y: ArrayLike) -> Real:
        """Pixels, shape (n, 2). What lies outside is put on the frame."""
        across = np.interp(np.asarray(x, float), sorted(self.x_range), (0, self.width))
        if self.x_range[0] > self.x_range[1]:
            across = self.width - across
        down = np.interp(np.asarray(y, float), self.y_range, (self.height, 0))
        return np.column_stack(np.broadcast_arrays(self.left + across, self.top + down))

    def box(self, x_range: Range, y_range: Range) -> Real:
        return self.points(np.take(x_range, [0, 1, 1, 0, 0]), np.take(y_range, [0, 0, 1, 1, 0]))

    def frame(self) -> None:
        self.drawing.lines([self.box(self.x_range, self.y_range)], GREY)

    def x_axis(self, label: str, ticks: Ticks | None = None, slanted: bool = False) -> None:
        if ticks is None:
            label, ticks = _round_ticks(label, self.x_range, 4 if slanted else 6)
        marks = self.points([value for value, _ in ticks], self.y_range[0])
        self.drawing.lines(([(x, y), (x, y + _TICK)] for x, y in marks), GREY)
        for (x, y), (_, text) in zip(marks, ticks, strict=True):
            if slanted:
                self.drawing.text(x, y + 7, text, 11, "end", 65)
            else:
                self.drawing.text(x, y + 13, text, 11)
        self.drawing.text(self.left + self.width / 2, self.top + self.height + (50 if slanted else 31), label)

    def y_axis(self, label: str, ticks: Ticks | None = None) -> None:
        if ticks is None:
            label, ticks = _round_ticks(label, self.y_range, 4)
        marks = self.points(self.x_range[0], [value for value, _ in ticks])
        self.drawing.lines(([(x, y), (x - _TICK, y)] for x, y in marks), GREY)
        for (x, y), (_, text) in zip(marks, ticks, strict=True):
            self.drawing.text(x - 7, y, text, 11, "end")
        self.drawing.text(9, self.top + self.height / 2, label, angle=90)


def _round_ticks(label: str, limits: Range, count: int) -> tuple[str, Ticks]:
    """Long numbers, such as GPS times, are counted from an origin that joins the label."""
    low, high = sorted(limits)
    origin = 0.0
    for _ in range(2):
        values = origin + np.asarray(MaxNLocator(count, steps=[1, 2, 5, 10]).tick_values(low - origin, high - origin))
        decimals = max(-math.floor(math.log10(values[1] - values[0]) + 0.01), 0)
        inside = values[np.abs(values - (low + high) / 2) < 0.465 * (high - low)]
        texts = [f"{round(value - origin, decimals) + 0:.{decimals}f}".replace("-", "−") for value in inside]
        if origin or max(map(len, texts), default=0) <= _LONGEST_TICK:
            break
        if max(abs(low), abs(high)) < 100 * (high - low):  # long for its size, not for its digits
            texts = [f"{value:.3g}".replace("-", "−") for value in inside]
            break
        origin = round(low, -math.ceil(math.log10(high - low)))
        label = f"{label} {'−' if origin > 0 else '+'} {abs(origin):.14g}"
    return label, list(zip(inside, texts, strict=True))
