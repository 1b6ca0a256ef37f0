"""One event to one result."""

import logging
from collections.abc import Iterator
from contextlib import chdir, contextmanager, nullcontext
from pathlib import Path

from bilby_phenomx._core.findings import warn
from bilby_phenomx.analysis.event.observation import Observation
from bilby_phenomx.analysis.event.prior_ranges import first_ranges, widened
from bilby_phenomx.analysis.event.request import Notes, Request
from bilby_phenomx.analysis.event.suitability import unsuited
from bilby_phenomx.analysis.event.write_inputs import Output, check_options, digest
from bilby_phenomx.analysis.output.outcome import Catalogue, Outcome
from bilby_phenomx.analysis.run import run_ini
from bilby_phenomx.errors import InputError

logger = logging.getLogger("bilby.phenomx")

_MOST_WIDENINGS = 3
_JUDGED = ("mass_1_source", "mass_2_source", "redshift")


def analyse_event(request: Request) -> tuple[Outcome, Path]:
    """Do as `bilby_phenomx event` for one event, but print and draw nothing. Return the outcome and its ini."""
    check_options(request.options)
    notes = Notes()
    observation = Observation(request, notes)
    entry = observation.entry
    label = request.name or (entry.name if entry else f"GPS{observation.trigger:.0f}")
    output = Output(request.outdir or Path(f"outdir_{label}"), label.replace(",", "_"))
    catalogue = Catalogue(f"{entry.catalogue} {entry.version_name}", entry.values) if entry and entry.values else None
    published = {name: triple[0] for name, triple in entry.values.items()} if entry else {}

    ranges = first_ranges(observation.signal, entry)
    key = digest(ranges, observation.trigger, observation.signal.snrs, request.psd, request.duration, request.options)
    ranges, moved = output.recall(key) or (ranges, [])
    segment = observation.segment(ranges)
    for attempt in range(_MOST_WIDENINGS + 1):
        said = Notes(list(notes.warnings), list(notes.notices))
        strains, psds = observation.data(segment, said)
        if kept := output.write(segment, observation.highest, ranges, strains, psds, request.options, attempt == 0):
            warn(f"The inputs in {output.folder} were different, and have been moved to {kept}.")
        output.remember(key, ranges, moved)
        if moved:
            said.notices.append(
                f"The posterior reached {' and '.join(dict.fromkeys(moved))}, so the prior was widened."
            )
        logger.info(
            "Analysing %d s from %g Hz, with chirp masses of %g to %g M☉.",
            *(segment.duration, segment.lowest, ranges.lightest, ranges.heaviest),
        )
        outcome = _run(output, catalogue, said, unsuited(observation.trigger, published, "the catalogue's"))
        wider, reached = widened(ranges, outcome.result)
        if not reached:
            break
        cut = f"The posterior reaches {' and '.join(reached)}"
        try:
            if attempt == _MOST_WIDENINGS or len(moved) >= 2 * _MOST_WIDENINGS:
                raise InputError(f"That has been done often. Widen {label}.prior yourself, and `run` the ini.")
            segment = observation.segment(wider)
        except InputError as error:
            said.warnings.append(f"{cut}, and the prior cannot be widened. {error}")
            break
        logger.info("%s, so the prior is widened.", cut)
        ranges, moved = wider, moved + reached
        if not outcome.reused:
            outcome.result_file.unlink()  # only a step on the way, and not to be kept as an earlier result

    whose = "the catalogue's"
    if "mass_2_source" not in published:
        published, whose = outcome.result.posterior[list(_JUDGED)].median().to_dict(), "the posterior's"
    last = unsuited(observation.trigger, published, whose)
    if not {*last, *said.warnings} <= set(outcome.warnings):
        with _silence():  # this finds the result finished, and only stores the sentences
            outcome = _run(output, catalogue, said, last)
    return outcome, output.ini


@contextmanager
def _silence() -> Iterator[None]:
    nothing = logging.Filter("nothing")
    logger.addFilter(nothing)
    try:
        yield
    finally:
        logger.removeFilter(nothing)


def _run(output: Output, catalogue: Catalogue | None, notes: Notes, unsuited: list[str]) -> Outcome:
    with nullcontext() if output.portable else chdir(output.folder):
        return run_ini(
            output.ini,
            ["--outdir", str(output.folder)],
            catalogue=catalogue,
            warnings=[*unsuited, *notes.warnings],
            notices=notes.notices,
        )
