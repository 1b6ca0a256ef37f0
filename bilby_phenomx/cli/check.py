"""`bilby_phenomx check`: judge an ini before anything is queued."""

import argparse
from typing import TYPE_CHECKING, Any

from bilby_phenomx._core import progress
from bilby_phenomx._core.findings import Grade
from bilby_phenomx.cli import process, status
from bilby_phenomx.cli._words import is_verbose, required_ini

if TYPE_CHECKING:
    from bilby_phenomx.analysis.check.findings import IniFinding

_HEADINGS = {Grade.FAILURE: "Error", Grade.WARNING: "Warning", Grade.NOTICE: "Note"}


def add_command(commands: Any) -> None:
    parser = commands.add_parser(
        "check",
        help="find what bilby_pipe would drop silently or fail on",
        usage="bilby_phenomx check INI [--OPTION VALUE ...]",
        description="Find what bilby_pipe would drop silently or fail on, and print the lines to change, those that "
        "put the ini on the fast path among them. Run it where you would start bilby_pipe, with the same options. "
        "It writes nothing.",
        epilog="Exit status: 0 no errors, 2 errors.",
        allow_abbrev=False,
    )
    parser.add_argument_group("INI", "a bilby_pipe ini")
    parser.set_defaults(command=_check)


def _check(args: argparse.Namespace, words: list[str]) -> int:
    ini, overrides = required_ini(words, "check")
    with process.starting(verbose=is_verbose(overrides)):
        from bilby_phenomx.analysis.check import check_ini

    with progress.step(f"Checking {ini}"):
        findings = check_ini(ini, overrides)
    for finding in findings:
        print(f"{_text(finding)}\n")
    errors, warnings = (sum(each.grade is grade for each in findings) for grade in (Grade.FAILURE, Grade.WARNING))
    print(f"{ini}: {_count(errors, 'error')}, {_count(warnings, 'warning')}.")
    return status.BAD_INPUT if errors else status.DONE


def _text(finding: "IniFinding") -> str:
    """New lines stand alone, so that they can be pasted."""
    lines = [f"{_HEADINGS[finding.grade]}: {finding.text}"]
    where = f" in {finding.file}" if finding.file else ""
    if removed := [key for key, value in finding.lines.items() if value is None]:
        lines.append(f"  Remove{where}: {', '.join(removed)}")
    if added := [f"    {key} = {value}" for key, value in finding.lines.items() if value is not None]:
        lines += [f"  Set{where}:", *added]
    return "\n".join(lines)


def _count(number: int, noun: str) -> str:
    return f"{number or 'no'} {noun}{'' if number == 1 else 's'}"
