"""Shapes and text on a canvas, as SVG for the page or as an image file. matplotlib's axes are slow to build."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from markupsafe import Markup
from numpy.typing import ArrayLike, NDArray

from bilby_phenomx._core.files import replacing
from bilby_phenomx.errors import InputError
from bilby_phenomx.report.palette import INK

Real = NDArray[np.float64]

_IMAGE_SCALE = 1.5  # an image's pixels for each of the canvas's
_BASELINE = 0.35  # below a line's middle, in font sizes


class _Shape(NamedTuple):
    parts: list[Real]  # each of shape (n, 2)
    stroke: str | None
    fill: str | None
    width: float
    opacity: float
    dashed: bool


class _Text(NamedTuple):
    x: float
    y: float
    text: str
    size: float
    anchor: str
    angle: float  # in degrees, anticlockwise


@dataclass
class Drawing:
    """Lengths are in pixels, and y runs downwards. `description` is for readers who cannot see it."""

    width: float
    height: float
    description: str
    _shapes: list[_Shape] = field(default_factory=list)
    _texts: list[_Text] = field(default_factory=list)

    def lines(
        self, parts: Iterable[ArrayLike], colour: str = INK, width: float = 1, opacity: float = 1, dashed: bool = False
    ) -> None:
        self._add(_Shape([np.asarray(part, float) for part in parts], colour, None, width, opacity, dashed))

    def area(self, parts: Iterable[ArrayLike], colour: str, opacity: float = 1) -> None:
        """A hole runs the other way round than its outline."""
        self._add(_Shape([np.asarray(part, float) for part in parts], None, colour, 0, opacity, False))

    def dots(self, points: Real, colour: str, size: float, opacity: float = 1) -> None:
        self.lines(np.stack([points, points + np.array([0.1, 0])], axis=1), colour, size, opacity)

    def text(self, x: float, y: float, text: str, size: float = 12, anchor: str = "middle", angle: float = 0) -> None:
        """(x, y) is at half the letters' height, and at the text's "start", "middle" or "end"."""
        drop, turn = _BASELINE * size, np.radians(angle)
        self._texts.append(_Text(x + drop * np.sin(turn), y + drop * np.cos(turn), text, size, anchor, angle))

    def _add(self, shape: _Shape) -> None:
        if shape.parts:
            self._shapes.append(shape)

    def svg(self) -> Markup:
        head = Markup('<svg viewBox="0 0 {:g} {:g}" role="img" aria-label="{}" stroke-linecap="round">')
        elements = [*map(_svg_shape, self._shapes), *map(_svg_text, self._texts)]
        return head.format(self.width, self.height, self.description) + Markup("\n").join(elements) + Markup("</svg>")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the format that the suffix names, whole or not at all."""
        import matplotlib
        from matplotlib.figure import Figure
        from matplotlib.patches import PathPatch
        from matplotlib.path import Path as Outline
        from matplotlib.transforms import Affine2D

        suffix = Path(path).suffix.lower()
        if suffix not in (".png", ".pdf", ".svg"):
            raise InputError(f"Cannot tell the format of {path}. End its name with .png, .pdf or .svg.")
        with matplotlib.rc_context():
            matplotlib.rcdefaults()  # importing gwpy changes them
            figure = Figure(figsize=(self.width / 72, self.height / 72))  # so that a pixel is a point
            canvas = Affine2D().scale(1 / self.width, -1 / self.height).translate(0, 1) + figure.transFigure
            for shape in self._shapes:
                patch = PathPatch(
                    Outline.make_compound_path(*map(Outline, shape.parts)),
                    transform=canvas,
                    facecolor=shape.fill or "none",
                    edgecolor=shape.stroke or "none",
                    linewidth=shape.width,
                    linestyle="--" if shape.dashed else "-",
                    alpha=shape.opacity,
                    capstyle="round",
                )
                figure.add_artist(patch)
            for x, y, text, size, anchor, angle in self._texts:
                align = {"start": "left", "middle": "center", "end": "right"}[anchor]
                style: dict = {"rotation": angle, "rotation_mode": "anchor", "parse_math": False, "color": INK}
                figure.text(x, y, text, transform=canvas, size=0.92 * size, ha=align, **style)  # its font is wide
            options: dict = {"pil_kwargs": {"compress_level": 1}} if suffix == ".png" else {}
            with replacing(path) as draft:
                figure.savefig(draft, dpi=72 * _IMAGE_SCALE, **options)


def _svg_shape(shape: _Shape) -> Markup:
    outline = "".join("M" + " ".join(map("{:g}".format, part.round(1).ravel().tolist())) for part in shape.parts)
    paint = f'fill="{shape.fill}"'
    if shape.stroke:
        paint = f'fill="none" stroke="{shape.stroke}" stroke-width="{shape.width:g}"'
    dashes = ' stroke-dasharray="4 4"' if shape.dashed else ""
    return Markup(f'<path d="{outline}" {paint} opacity="{shape.opacity:g}"{dashes}/>')


def _svg_text(text: _Text) -> Markup:
    element = Markup(
        '<text transform="translate({:.1f} {:.1f}) rotate({:g})" font-size="{:g}" text-anchor="{}">{}</text>'
    )
    return element.format(text.x, text.y, -text.angle, text.size, text.anchor, text.text)
