"""One HTML page that needs no other file, no script and no network."""

import os
from importlib.resources import files
from typing import Any

import jinja2

from bilby_phenomx import __version__
from bilby_phenomx._core.files import replacing
from bilby_phenomx._records import verdict as _verdict
from bilby_phenomx._records.verdict import FAILURE, NOT_RUN, PASSED, WARNING, record
from bilby_phenomx.report import provenance, sky, strain
from bilby_phenomx.report.comparison import comparison
from bilby_phenomx.report.corner import corner, known_values, varying
from bilby_phenomx.report.palette import colour
from bilby_phenomx.report.parameters import catalogue, sampled_names
from bilby_phenomx.report.results import Results, labelled
from bilby_phenomx.report.table import evidence

_WIDTH = 440  # of a figure; its text is still legible when a phone shrinks it
_CORNERS = (
    ("chirp_mass", "mass_ratio", "chi_eff"),
    ("mass_1_source", "mass_2_source", "chi_1", "chi_2"),
    ("luminosity_distance", "theta_jn"),
)
_MOST_OTHERS = 4  # parameters in the corner plot of a result that has none of those


def write_report(results: Results, path: str | os.PathLike[str]) -> None:
    """Write the page for a result or its file, a sequence of those, or a mapping to those from the legend's text."""
    named = labelled(results)
    marks = known_values(named)
    groups = [names for names in (varying(named, group) for group in _CORNERS) if names]
    groups = groups or [varying(named, sampled_names(named))[:_MOST_OTHERS]]
    skies = {index: found for index, found in enumerate(map(sky.sky_of, named.values())) if found is not None}
    rows, columns = comparison(named)
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    page = environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8")).render(
        version=__version__,
        results=[_entry(index, name, result, skies.get(index)) for index, (name, result) in enumerate(named.items())],
        rows=rows,
        columns=columns,
        marks={mark.name: mark for mark in marks}.values(),
        corners=[corner(named, names, marks, _WIDTH) for names in groups if names],
        all_sky=sky.all_sky(skies, marks, _WIDTH) if skies else None,
        close_up=sky.close_up(skies, marks, _WIDTH) if skies else None,
    )
    with replacing(path) as draft:
        draft.write_text(page, "utf-8", errors="replace")


def _entry(index: int, name: str, result: Any, own_sky: sky.Sky | None) -> dict[str, Any]:
    checks = _verdict.checks(result)
    grades = {check.grade for check in checks}
    data = record(result, "likelihood", "data_checks")
    axis, paint = data.get("trace"), colour(index)
    detectors = [
        {
            "name": detector,
            "strain": strain.whitened_strain(detector, axis, measured, paint, _WIDTH) if axis else None,
            "whiteness": None if measured["noiseless"] else strain.whiteness(detector, measured, _WIDTH),
            "lines": list(zip(measured.get("line_frequencies", ()), measured.get("line_power", ()), strict=True)),
        }
        for detector, measured in data.get("detectors", {}).items()
    ]
    area, ln_b = own_sky and own_sky.area, evidence(result)
    return {
        "name": name,
        "colour": paint,
        "grade": next((grade for grade in (FAILURE, WARNING, NOT_RUN) if grade in grades), PASSED),
        "checks": checks,
        "not_run": sum(not check.was_run for check in checks),
        **{kind: _verdict.sentences(checks, kind) for kind in ("failures", "warnings", "notices")},
        "evidence": f"= {ln_b}".replace(" +/- ", "\N{NO-BREAK SPACE}±\N{NO-BREAK SPACE}") if ln_b else "is not given",
        "catalogue": catalogue(result)[0],
        "sky_area": f"{float(f'{area:.2g}'):,g}" if area else None,
        "axis": axis,
        "detectors": detectors,
        "settings": provenance.settings(result),
        "versions": provenance.versions(result),
        "priors": provenance.priors(result),
        "options": provenance.options(result),
    }
