"""The sky map. It shows the samples themselves, since any grid would blur a thin arc or a small patch."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.spatial import KDTree

from bilby_phenomx._core.types import Real
from bilby_phenomx.report.figures import PAGE_WIDTH, plain_axes
from bilby_phenomx.report.palette import colour
from bilby_phenomx.report.parameters import Mark, column, varies

_NEIGHBOURS = 30  # a density from k neighbours scatters by 1/√k, and more would reach across a thin arc
_FEWEST_FOR_AN_AREA = 500  # so that those neighbours are a small part of the samples
_MOST_SAMPLES = 5000  # bounds the time of the search for neighbours
_MOST_DOTS = 1500  # bounds the size of the page
_CLOSE_UP = np.radians(25)  # the largest radius for which a flat projection distorts by under 10%
_SQUARE_DEGREES = np.degrees(1) ** 2


class Sky(NamedTuple):
    """Samples in radians. If there is an area, those in the densest places come first."""

    ra: Real
    dec: Real
    area: float | None  # of the 90% region, in square degrees


def sky_of(result: Any) -> Sky | None:
    """A result's sky samples and their 90% area, from each sample's distance to its k-th nearest neighbour."""
    ra, dec = column(result, "ra"), column(result, "dec")
    if ra is None or dec is None:
        return None
    chosen = np.linspace(0, len(ra) - 1, min(len(ra), _MOST_SAMPLES)).astype(int)
    ra, dec = ra[chosen], dec[chosen]
    vectors = _unit_vectors(ra, dec)
    if not (varies(ra) and varies(dec)) or len(np.unique(ra)) < max(_FEWEST_FOR_AN_AREA, 0.5 * len(ra)):
        return Sky(ra, dec, None)
    # The cap that reaches a sample's k-th neighbour has the area π chord², of which a k-th is the sample's own.
    shares = np.pi * KDTree(vectors).query(vectors, [_NEIGHBOURS + 1])[0][:, 0] ** 2 / _NEIGHBOURS
    order = np.argsort(shares)
    return Sky(ra[order], dec[order], float(shares[order[: int(0.9 * len(ra))]].sum() * _SQUARE_DEGREES))


def all_sky(skies: Mapping[int, Sky], marks: Sequence[Mark]) -> Figure:
    """A Mollweide projection, with right ascension growing to the left from 0 h at the right edge."""
    figure = Figure(figsize=(PAGE_WIDTH, 0.48 * PAGE_WIDTH))
    axes = figure.add_axes((0.08, 0.02, 0.91, 0.96), projection="mollweide")
    hours, degrees = np.arange(4, 24, 4), np.arange(-60, 61, 30)
    axes.set_xticks(np.pi - hours * np.pi / 12, [f"{hour}h" for hour in hours])
    axes.set_yticks(np.radians(degrees), [f"{degree}°".replace("-", "−") for degree in degrees])
    axes.grid(linewidth=0.4)
    _draw_samples(axes, skies, marks, lambda ra, dec: (np.pi - ra % (2 * np.pi), dec))
    return figure


def close_up(skies: Mapping[int, Sky], marks: Sequence[Mark]) -> Figure | None:
    """The patch that holds the samples, in an orthographic projection, if it is small on the whole sky."""
    vectors = np.vstack([_unit_vectors(sky.ra, sky.dec) for sky in skies.values()])
    x, y, z = np.median(vectors, axis=0)
    ra, dec = np.arctan2(y, x) % (2 * np.pi), np.arctan2(z, np.hypot(x, y))
    centre, east, north = _unit_vectors(np.array([ra, ra + np.pi / 2, ra]), np.array([dec, 0, dec + np.pi / 2]))
    radius = 2 * np.arcsin(min(np.quantile(np.linalg.norm(vectors - centre, axis=1), 0.95) / 2, 1))
    if not 1e-9 < radius < _CLOSE_UP:
        return None

    def offsets(ra: Real, dec: Real) -> tuple[Real, Real]:
        points = _unit_vectors(ra, dec)
        points = points[points @ centre > 0]
        return np.degrees(points @ east), np.degrees(points @ north)

    figure, reach = Figure(figsize=(0.7 * PAGE_WIDTH, 0.7 * PAGE_WIDTH)), np.degrees(1.3 * radius)
    ((axes,),) = plain_axes(figure, gridspec_kw={"left": 0.21, "bottom": 0.18, "right": 0.97, "top": 0.94})
    _draw_samples(axes, skies, marks, offsets)
    axes.set(xlim=(reach, -reach), xlabel=f"degrees east of RA {ra * 12 / np.pi:.3f} h")
    axes.set(ylim=(-reach, reach), ylabel=f"degrees north of dec {np.degrees(dec):.2f}°".replace("-", "−"))
    return figure


def _draw_samples(
    axes: Axes, skies: Mapping[int, Sky], marks: Sequence[Mark], project: Callable[[Real, Real], tuple[Real, Real]]
) -> None:
    """Dots in three shades, for the densest 50%, the next 40% and the rest, and a cross for each marked position."""
    for index, sky in skies.items():
        chosen = np.linspace(0, len(sky.ra) - 1, min(len(sky.ra), _MOST_DOTS)).astype(int)
        if sky.area is None:
            layers = [(chosen, 0.6)]
        else:
            inner, middle, outer = np.split(chosen, [len(chosen) // 2, int(0.9 * len(chosen))])
            layers = [(outer, 0.15), (middle, 0.4), (inner, 1.0 if len(skies) == 1 else 0.7)]
        dots: Any = {"color": colour(index), "markersize": 1.6 if varies(sky.ra) else 5, "markeredgewidth": 0}
        for part, opacity in layers:
            axes.plot(*project(sky.ra[part], sky.dec[part]), "o", alpha=opacity, **dots)
    for mark in marks:
        if "ra" in mark.values and "dec" in mark.values:
            place = project(np.array([mark.values["ra"]]), np.array([mark.values["dec"]]))
            axes.plot(*place, "+", color=mark.colour, markersize=9, markeredgewidth=1.2)


def _unit_vectors(ra: Real, dec: Real) -> Real:
    return np.column_stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])
