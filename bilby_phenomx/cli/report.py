"""`bilby_phenomx report`: one HTML page from result files."""

import argparse
from pathlib import Path
from typing import Any

from bilby_phenomx._core import progress
from bilby_phenomx._records import verdict
from bilby_phenomx.cli import process, status
from bilby_phenomx.cli.run import show_findings
from bilby_phenomx.errors import InputError


def add_command(commands: Any) -> None:
    parser = commands.add_parser(
        "report",
        help="write one HTML page from results",
        description="Write one self-contained HTML page: the verdict of the checks, medians and 90% intervals, corner "
        "plots, the sky map, the whitened strain, and the settings. Several results are overlaid. They may come from "
        "bilby_phenomx, bilby_pipe, bilby or a GWTC posterior release; the page says which checks were not run.",
        epilog="Exit status: 0 the page was written, whatever its verdict; 1 it could not be; 2 bad input.",
        allow_abbrev=False,
    )
    parser.add_argument(
        "results",
        metavar="RESULT",
        nargs="+",
        type=Path,
        help="a result file, an output folder, or a release, optionally as FILE:ANALYSIS",
    )
    parser.add_argument(
        "--output",
        "-o",
        metavar="FILE",
        type=Path,
        help="the page (default: LABEL_report.html beside the result, or comparison_report.html beside the first)",
    )
    parser.set_defaults(command=_report)


def _report(args: argparse.Namespace, unknown: list[str]) -> int:
    if unknown:
        raise InputError(f"report does not take {' '.join(unknown)}. Give the results first, then --output FILE.")
    if args.output is not None and args.output.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--output is {args.output}. End its name with .html.")
    with process.starting(verbose=False):
        from bilby_phenomx._records.result_files import split_label
        from bilby_phenomx.report import write_report
        from bilby_phenomx.report.results import labelled, result_files

    paths = list(dict.fromkeys(file for path in args.results for file in result_files(path)))
    first = split_label(paths[0])[0]
    stem = Path(first.name.removesuffix(".gz")).stem.removesuffix("_result") if len(paths) == 1 else "comparison"
    page = args.output or first.with_name(f"{stem}_report.html")
    with progress.step("Writing the report"):
        sources = [(path, result) for path in paths for result in labelled(path).values()]
        results = labelled([result for _, result in sources])
        write_report(results, page)
    for (name, result), (path, _) in zip(results.items(), sources, strict=True):
        checks = verdict.checks(result, path)
        print(f"{name} ({path}): {sum(check.was_run for check in checks)} of {len(checks)} checks were run.")
        show_findings(verdict.findings_of(checks))
    print(f"Report: {page}")
    return status.DONE
