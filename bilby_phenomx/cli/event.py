"""`bilby_phenomx event`: from the names of open events to their posteriors."""

import argparse
import re
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bilby_phenomx._core.messages import as_input_error
from bilby_phenomx.cli import process, status
from bilby_phenomx.cli._words import is_verbose, split_names
from bilby_phenomx.cli.run import show
from bilby_phenomx.errors import InputError, PhenomXError

if TYPE_CHECKING:
    from bilby_phenomx.analysis import Outcome

_COLUMNS = ("mass_1_source", "mass_2_source", "chi_eff", "luminosity_distance")


def add_command(commands: Any) -> None:
    parser = commands.add_parser(
        "event",
        help="analyse open events by name, or from downloaded strain",
        usage="bilby_phenomx event [NAME ...] [--outdir D] [--data-dir FOLDER] [--OPTION VALUE ...]",
        description="Look an event up at GWOSC, fetch its strain, estimate the noise, choose the segment and the "
        "priors, and analyse it. D gets the result, a report, and an ini that `run` or bilby_pipe repeats. Further "
        "options of bilby_pipe's, such as --request-cpus 2, go into that ini. A body under 3 solar masses gets "
        "tides and a low spin, unless --waveform-approximant or --prior-file says otherwise.",
        epilog="Exit status, the worst of the events': 0 done, 1 failed, 2 bad input, 3 a result failed a check.",
        allow_abbrev=False,
    )
    parser.add_argument_group("NAME", "GW150914, GW190521_030229, GW150914-v2 or a GPS time; optional with --data-dir")
    add = parser.add_argument
    add("--outdir", metavar="D", type=Path, help="default: outdir_NAME; several events go to outdir_events/NAME")
    add("--data-dir", metavar="FOLDER", type=Path, help="read GWOSC's files from here, and do not use the network")
    add("--trigger-time", metavar="GPS", type=float, help="the merger's time, to within a second")
    add("--psd", metavar="[H1:]FILE", nargs="+", action="extend", default=[], help="your own PSDs or ASDs")
    add("--detectors", metavar="H1", nargs="+", default=[], help="default: all that have strain")
    add("--duration", metavar="S", type=float, help="default: what the signal needs")
    add("--minimum-frequency", metavar="HZ", help='default: 20; for each detector, "{H1: 30, L1: 20}"')
    add("--maximum-frequency", metavar="HZ", help="default: 1000, or the merger's with tides; or for each detector")
    add("--channel-dict", metavar="DICT", help='the channels to read, as in "{L1: DCS-CALIB_STRAIN_C02}"')
    add("--host", metavar="URL", help="the GWOSC server (default: $GWOSC_SERVER_URL, or gwosc.org)")
    add("--cache", metavar="FOLDER", type=Path, help="for downloads (default: ~/.cache/bilby_phenomx/gwosc)")
    parser.set_defaults(command=_event)


def _event(args: argparse.Namespace, words: list[str]) -> int:
    typed, overrides = split_names(words)
    with process.starting(verbose=is_verbose(overrides)):
        from bilby_phenomx.analysis.event import EventRequest, analyse_event
        from bilby_phenomx.analysis.ini.settings import read_overrides
        from bilby_phenomx.data.gwosc.names import day_of, gps_time, spelt

    for values in (args.psd, args.detectors):  # argparse gives such an option every word that follows it
        absent = [word for word in values if not Path(word).exists()]
        typed += [word for word in absent if day_of(word.rstrip(",")) or gps_time(word.rstrip(","))]
        values[:] = [word for word in values if word not in typed]
    names: list[str | None] = [*dict.fromkeys(spelt(name.strip().rstrip(",")) for name in typed)] or [None]
    if len(names) > 1 and (args.trigger_time is not None or args.psd):
        raise InputError("--trigger-time and --psd belong to one event. Analyse these events one at a time.")
    request = EventRequest(
        names[0],
        args.outdir,
        args.data_dir,
        args.trigger_time,
        args.psd,
        sorted(set(re.findall(r"\w+", " ".join(args.detectors).upper()))),
        args.duration,
        _frequencies("--minimum-frequency", args.minimum_frequency),
        _frequencies("--maximum-frequency", args.maximum_frequency),
        args.host,
        args.cache,
        {key: value for key, value in read_overrides(overrides).items() if key != "verbose"},
        _by_detector("--channel-dict", args.channel_dict, "{L1: DCS-CALIB_STRAIN_C02}") if args.channel_dict else {},
    )

    def analyse(request: EventRequest) -> tuple["Outcome", int]:
        outcome, ini = analyse_event(request)
        print(f"\nIni: {ini}")
        return outcome, show(outcome, report=True)

    if len(names) == 1:
        return analyse(request)[1]
    folder = args.outdir or Path("outdir_events")
    rows, statuses = [["event", *_COLUMNS, "ln B", "verdict"]], []
    for one in [replace(request, event=name, outdir=folder / str(name)) for name in names]:
        print(f"\n== {one.event}", flush=True)
        try:
            outcome, ended = analyse(one)
            rows.append([str(one.event), *_cells(outcome)])
        except PhenomXError as error:
            print(f"Error: {error}", file=sys.stderr, flush=True)
            ended = status.BAD_INPUT if isinstance(error, InputError) else status.FAILED
            rows.append([str(one.event), *[""] * (len(_COLUMNS) + 1), "no result: see its error above"])
        statuses.append(ended)
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    print("\nMedians and 90% intervals; masses in Msun, distances in Mpc")
    print("\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows))
    return min(set(statuses) - {status.DONE}, default=status.DONE)


def _by_detector(option: str, text: str, example: str) -> dict[str, str]:
    """Read {H1: value, L1: value}. As in an ini, the entries may be quoted, and = may stand for the colon."""
    items = re.sub("['\"]", "", text).strip().removeprefix("{").removesuffix("}").strip(" ,").split(",")
    pairs = [re.fullmatch(r"\s*(\w+)\s*[:=]\s*(\S+)\s*", item) for item in items]
    entries = {pair[1].upper(): pair[2] for pair in pairs if pair}
    if len(entries) < len(items):
        raise InputError(f'{option} is {text}. Write it in quotes, with each detector once, as in "{example}".')
    return entries


def _frequencies(option: str, text: str | None) -> float | dict[str, float] | None:
    example = "{H1: 30, L1: 20}"
    if text is None:
        return None
    with as_input_error(f"{option} is {text}", f'Give a number of Hz, or one for each detector, as in "{example}".'):
        if not re.search("[{:=]", text):
            return float(text)
        return {name: float(value) for name, value in _by_detector(option, text, example).items()}


def _cells(outcome: "Outcome") -> list[str]:
    from bilby_phenomx.report.table import interval

    cells = ["{} ({} to {})".format(*interval(outcome.result.posterior[name])) for name in _COLUMNS]
    verdict = "DO NOT TRUST" if not outcome.trusted else "see its warnings" if outcome.warnings else "passed"
    return [*cells, f"{outcome.result.log_bayes_factor:.1f}", verdict]
