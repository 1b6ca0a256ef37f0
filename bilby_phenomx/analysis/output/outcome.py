"""A saved result, with the verdict on it."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from bilby.core.result import Result

from bilby_phenomx._core.findings import Grade, texts
from bilby_phenomx._records import verdict
from bilby_phenomx._records.result_files import read_result, split_label


@dataclass(frozen=True)
class Catalogue:
    """Published values to show beside a result: each parameter's median and the ends of its 90% interval, or NaN."""

    name: str
    values: Mapping[str, tuple[float, float, float]]


@dataclass(frozen=True)
class Outcome:
    """If `failures` is not empty, the result must not be trusted. `warnings` ask for a decision; `notices` do not."""

    result: Result
    result_file: Path
    failures: tuple[str, ...]
    warnings: tuple[str, ...]
    notices: tuple[str, ...]
    reused: bool  # it was found finished, and nothing was sampled

    @classmethod
    def of(cls, result: Result, result_file: Path, reused: bool) -> "Outcome":
        found = verdict.findings_of(verdict.checks(result, result_file))
        failures, warnings, notices = (texts(found, grade) for grade in (Grade.FAILURE, Grade.WARNING, Grade.NOTICE))
        return cls(result, result_file, failures, warnings, notices, reused)

    @property
    def trusted(self) -> bool:
        return not self.failures

    @property
    def handed_over(self) -> bool:
        """Whether dynesty took over from importance sampling."""
        return bool(verdict.record(self.result, "phenomx").get("handed_over"))

    @property
    def corner_file(self) -> Path:
        """Where the command line draws the corner plot."""
        return derived_files(self.result_file)[0]

    @property
    def report_file(self) -> Path:
        """Where the command line writes the report."""
        return derived_files(self.result_file)[1]


def derived_files(result_file: Path) -> tuple[Path, Path]:
    """The corner plot and the report, which are set aside with the result when the inputs change."""
    label = result_file.stem.removesuffix("_result")
    return result_file.with_name(f"{label}_corner.png"), result_file.with_name(f"{label}_report.html")


def read_outcome(result_file: str | os.PathLike[str]) -> Outcome:
    """Read a finished result, whatever its inputs are now.

    A catalogue's posterior release is read too. `FILE:LABEL` chooses among its analyses.
    """
    return Outcome.of(read_result(result_file), split_label(result_file)[0], reused=True)
