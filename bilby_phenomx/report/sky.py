"""The sky map. It shows the samples themselves, since any grid would blur a thin arc or a small patch."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from bilby_phenomx.report.corner import Mark
from bilby_phenomx.report.drawing import Drawing, Real
from bilby_phenomx.report.palette import GREY, colour
from bilby_phenomx.report.panel import Panel
from bilby_phenomx.report.parameters import column, varies

_NEIGHBOURS = 30
_MOST_SAMPLES = 5000
_MOST_DOTS = 1500
_FEWEST_FOR_AN_AREA = 500
_CLOSE_UP = np.radians(25)  # the radius within which nearly all samples must lie
_SQUARE_DEGREES = np.degrees(1) ** 2


class Sky(NamedTuple):
    """Samples, those in the densest places first."""

    ra: Real
    dec: Real
    area: float | None  # of the 90% region, in square degrees


def sky_of(result: Any) -> Sky | None:
    ra, dec = column(result, "ra"), column(result, "dec")
    if ra is None or dec is None:
        return None
    chosen = np.linspace(0, len(ra) - 1, min(len(ra), _MOST_SAMPLES)).astype(int)
    ra, dec = ra[chosen], dec[chosen]
    vectors = _vectors(ra, dec)
    if not (varies(ra) and varies(dec)) or len(np.unique(ra)) < max(_FEWEST_FOR_AN_AREA, 0.5 * len(ra)):
        return Sky(ra, dec, None)
    # The cap that reaches a sample's k-th neighbour has the area π chord², of which a k-th is the sample's own.
    shares = np.pi * KDTree(vectors).query(vectors, [_NEIGHBOURS + 1])[0][:, 0] ** 2 / _NEIGHBOURS
    order = np.argsort(shares)
    return Sky(ra[order], dec[order], float(shares[order[: int(0.9 * len(ra))]].sum() * _SQUARE_DEGREES))


def all_sky(skies: Mapping[int, Sky], marks: Sequence[Mark], width: float) -> Drawing:
    """A Mollweide projection, with right ascension growing to the left from 0 h at the right edge."""
    drawing = Drawing(width, width / 2 + 4, "Sky map")
    panel = Panel(drawing, 14, 6, width - 20, width / 2 - 10, (1, -1), (-1, 1))
    sweep = np.linspace(-np.pi / 2, np.pi / 2, 61)
    meridians = [panel.points(*_mollweide(np.full(61, hours * np.pi / 12), sweep)) for hours in range(0, 25, 3)]
    latitudes = np.radians([-60, -30, 0, 30, 60])
    parallels = [panel.points(*_mollweide(np.array([2 * np.pi, 0]), np.full(2, dec))) for dec in latitudes]
    drawing.lines([*meridians[1:-1], *parallels], GREY, 0.5, 0.6)
    drawing.lines([meridians[0], meridians[-1]], GREY)
    for hours in range(3, 24, 3):
        drawing.text(meridians[hours // 3][30, 0], parallels[2][0, 1] - 7, f"{hours}h", 10)
    for dec, ((x, y), _) in zip(np.degrees(latitudes), parallels, strict=True):
        drawing.text(x - 2 - abs(dec) / 8, y - dec / 15, f"{dec:.0f}°".replace("-", "−"), 10, "end")
    _draw(panel, skies, marks, lambda ra, dec: _mollweide(ra % (2 * np.pi), dec))
    return drawing


def close_up(skies: Mapping[int, Sky], marks: Sequence[Mark], width: float) -> Drawing | None:
    """The patch that holds the samples, if it is too small to be seen on the whole sky."""
    vectors = np.vstack([_vectors(sky.ra, sky.dec) for sky in skies.values()])
    x, y, z = np.median(vectors, axis=0)
    ra, dec = np.arctan2(y, x) % (2 * np.pi), np.arctan2(z, np.hypot(x, y))
    centre, east, north = _vectors(np.array([ra, ra + np.pi / 2, ra]), np.array([dec, 0, dec + np.pi / 2]))
    radius = 2 * np.arcsin(min(np.quantile(np.linalg.norm(vectors - centre, axis=1), 0.95) / 2, 1))
    if not 1e-9 < radius < _CLOSE_UP:
        return None
    reach = float(np.degrees(1.3 * radius))

    def offsets(ra: Real, dec: Real) -> tuple[Real, Real]:
        points = _vectors(ra, dec)
        across, up = np.degrees(points @ east), np.degrees(points @ north)
        inside = (points @ centre > 0) & (np.maximum(np.abs(across), np.abs(up)) < reach)
        return across[inside], up[inside]

    side = 0.5 * width
    drawing = Drawing(side + 60, side + 48, "Close-up of the sky map")
    panel = Panel(drawing, 50, 6, side, side, (reach, -reach), (-reach, reach))
    _draw(panel, skies, marks, offsets)
    panel.frame()
    panel.x_axis(f"degrees east of RA {ra * 12 / np.pi:.3f} h")
    panel.y_axis(f"degrees north of dec {np.degrees(dec):.2f}°".replace("-", "−"))
    return drawing


def _draw(panel: Panel, skies: Mapping[int, Sky], marks: Sequence[Mark], project: Any) -> None:
    for index, sky in skies.items():
        chosen = np.linspace(0, len(sky.ra) - 1, min(len(sky.ra), _MOST_DOTS)).astype(int)
        if sky.area is None:
            layers = [(chosen, 0.6)]
        else:
            inner, middle, outer = np.split(chosen, [len(chosen) // 2, int(0.9 * len(chosen))])
            layers = [(outer, 0.15), (middle, 0.4), (inner, 1.0 if len(skies) == 1 else 0.7)]
        for part, opacity in layers:
            points = np.unique(panel.points(*project(sky.ra[part], sky.dec[part])).round(1), axis=0)
            panel.drawing.dots(points, colour(index), 2 if varies(sky.ra) else 7, opacity)
    for mark in marks:
        if "ra" in mark.values and "dec" in mark.values:
            for x, y in panel.points(*project(np.array([mark.values["ra"]]), np.array([mark.values["dec"]]))):
                panel.drawing.lines([[(x - 6, y), (x + 6, y)], [(x, y - 6), (x, y + 6)]], mark.colour, 1.5)


def _vectors(ra: Real, dec: Real) -> Real:
    return np.column_stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])


def _mollweide(ra: Real, dec: Real) -> tuple[Real, Real]:
    """Both from −1 to 1. The auxiliary angle θ solves 2θ + sin 2θ = π sin δ."""
    table = np.linspace(-np.pi / 2, np.pi / 2, 1001)
    angle = np.interp(np.pi * np.sin(dec), 2 * table + np.sin(2 * table), table)
    return (ra / np.pi - 1) * np.cos(angle), np.sin(angle)
