"""An ini with its overrides, from which a study derives the options of each run."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from bilby_pipe.utils import convert_prior_string_input, convert_string_to_list

from bilby_phenomx._core.files import CONFIGS
from bilby_phenomx._core.messages import as_input_error
from bilby_phenomx.analysis.ini.paths import Files
from bilby_phenomx.analysis.ini.prior_file import check_prior_entries, read_prior_entries
from bilby_phenomx.analysis.ini.settings import Settings, read_settings

_FREQUENCIES = ("minimum_frequency", "maximum_frequency", "reference_frequency")


@dataclass(frozen=True)
class StudyIni:
    """An ini's path, and the options that override it."""

    ini: str
    words: tuple[str, ...]  # bilby_pipe's command-line options

    @classmethod
    def of(cls, ini: str | os.PathLike[str], overrides: Sequence[str]) -> "StudyIni":
        return cls(os.fspath(ini), tuple(map(str, overrides)))

    def read(self) -> Settings:
        return read_settings(self.ini, self.words)

    def overrides(self, option: str) -> bool:
        """Whether the command line gives this option, spelt with underscores."""
        return any(_option(word) == option for word in self.words)

    def setting(self, **options: object) -> "StudyIni":
        """Replace options. Appending would not do, as some of bilby_pipe's gather every value that they are given."""
        kept, dropping = [], False
        for word in self.words:
            if (name := _option(word)) is not None:
                dropping = name in options
            if not dropping or word == "-v":
                kept.append(word)
        added = (f"--{name.replace('_', '-')}={value}" for name, value in options.items())
        return StudyIni(self.ini, (*kept, *added))

    def with_prior(self, name: str) -> "StudyIni":
        """Name a shipped prior by its full path, or a file of that name in the working directory would be taken."""
        chosen = self.overrides("prior_file") or self.overrides("prior_dict")
        return self if chosen else self.setting(prior_file=CONFIGS / name)


def output_folder(settings: Settings) -> Path:
    return Path(settings.args.outdir).expanduser()


def prior_entries(settings: Settings, files: Files) -> dict[str, str]:
    """The text of each entry of prior-file or prior-dict."""
    if "prior_file" in files.single:
        return read_prior_entries(files.single["prior_file"])
    with as_input_error("Cannot read prior-dict", "Write it as {name: prior, name: prior}."):
        entries = dict(convert_prior_string_input(settings.args.prior_dict))
    check_prior_entries(entries)
    return entries


def waveform_arguments(settings: Settings, injected: bool) -> dict[str, Any]:
    """Those that bilby_pipe gives the recovering or the injected model, without the frequencies."""
    arguments = settings.mapping("waveform_arguments_dict")
    if injected:
        arguments |= settings.mapping("injection_waveform_arguments")
    if (modes := settings.args.mode_array) and modes != [None]:
        with as_input_error(f"Cannot read mode-array = {modes}", "Write it as [[2, 2], [3, 3]]."):
            arguments.setdefault("mode_array", np.reshape(convert_string_to_list(",".join(modes)), (-1, 2)).tolist())
    return {key: value for key, value in arguments.items() if key not in _FREQUENCIES}


def _option(word: str) -> str | None:
    return word[2:].partition("=")[0].replace("-", "_") if word.startswith("--") else None
