"""The output folder: the result, the results that it replaced, and checkpoints."""

import itertools
import json
import logging
import os
import secrets
from contextlib import suppress
from pathlib import Path

import bilby
from bilby.core.result import Result

from bilby_phenomx import __version__
from bilby_phenomx._core.files import replacing
from bilby_phenomx._core.findings import warn
from bilby_phenomx._records.portable import portable
from bilby_phenomx._records.verdict import RUN_RECORD
from bilby_phenomx.analysis.ini.settings import Settings
from bilby_phenomx.analysis.output.outcome import derived_files
from bilby_phenomx.errors import InputError, PhenomXError

logger = logging.getLogger("bilby.phenomx")

_SEEDS_VERSION = 1
_ATTEMPTS = 20


class Store:
    """The files of the analysis that has this `fingerprint`."""

    def __init__(self, settings: Settings, fingerprint: str) -> None:
        self._args = args = settings.args
        self._fingerprint = fingerprint
        self._given_seeds = settings.seeds
        self._outdir = Path(args.outdir).expanduser()
        self.result_file = self._outdir / "result" / f"{args.label}_result.{args.result_format}"
        # Named by the inputs, so that a changed analysis can never resume from it.
        self.checkpoints = self._outdir / "checkpoint" / f"{args.label}_{fingerprint[:16]}"

    def finished(self) -> Result | None:
        """The saved result, if it is of this very analysis. One of another release is not, as this may correct it."""
        if not self.result_file.is_file():
            return None
        try:
            result = bilby.read_in_result(str(self.result_file))
        except Exception as error:  # whatever it is, it is not our finished result, and `begin` keeps it
            logger.debug("Cannot read %s: %s", self.result_file, error)
            return None
        record = result.meta_data.get(RUN_RECORD, {})
        return (
            result if (record.get("fingerprint"), record.get("version")) == (self._fingerprint, __version__) else None
        )

    def seeds(self) -> dict[str, int]:
        """The ini's seeds, else those of the interrupted run, else new ones."""
        seeds = {name: 1 + secrets.randbelow(10**6) for name in ("generation_seed", "sampling_seed")}
        with suppress(FileNotFoundError, NotADirectoryError):
            saved = json.loads((self.checkpoints / "seeds.json").read_text())
            if saved.pop("version") == _SEEDS_VERSION:
                logger.info("Resuming the interrupted run.")
                seeds = saved
        return seeds | self._given_seeds

    def begin(self, seeds: dict[str, int]) -> None:
        """Make the folders, and move another analysis's result to where it cannot be taken for this one's."""
        try:
            self.result_file.parent.mkdir(parents=True, exist_ok=True)
            self._make_checkpoint_folder()
            with replacing(self.checkpoints / "seeds.json") as draft:
                draft.write_text(json.dumps({"version": _SEEDS_VERSION, **seeds}))
            self._set_aside()
        except OSError as error:
            raise InputError(f"Cannot write to {self._outdir}: {error.strerror}. Choose another --outdir.") from error

    def _make_checkpoint_folder(self) -> None:
        """Another run in this output folder removes the parent as it ends, if it finds it empty."""
        for _ in range(_ATTEMPTS - 1):
            with suppress(FileNotFoundError, FileExistsError):
                return self.checkpoints.mkdir(parents=True, exist_ok=True)
        self.checkpoints.mkdir(parents=True, exist_ok=True)

    def _set_aside(self) -> None:
        formats = {self._args.result_format, "hdf5", "json"}
        results = [self.result_file.with_suffix(f".{extension}") for extension in sorted(formats)]
        if old := [path for path in (*results, *derived_files(self.result_file)) if path.exists()]:
            (self._outdir / "previous").mkdir(exist_ok=True)
            for number in itertools.count(1):
                with suppress(FileExistsError):  # to make it is to claim it, whatever other runs do meanwhile
                    (folder := self._outdir / "previous" / str(number)).mkdir()
                    break
            for path in old:
                path.rename(folder / path.name)
            warn(
                f"The result in {self._outdir} is not of these inputs and this release, and has been moved to {folder}."
            )

    def save(self, result: Result) -> None:
        """Write the result whole or not at all, then remove the checkpoints."""
        result.outdir = str(self.result_file.parent.absolute())
        result.meta_data = portable(result.meta_data)
        result.sampler_kwargs = portable(result.sampler_kwargs)
        result.injection_parameters = portable(result.injection_parameters)
        with replacing(self.result_file) as draft:
            result.save_to_file(str(draft), extension=self._args.result_format)
            if os.listdir(draft.parent) != [draft.name]:  # bilby logs a failure, and writes a pickle beside the draft
                raise PhenomXError(f"bilby could not write {self.result_file}. The checkpoints are kept.")
        self._clear_checkpoints()

    def _clear_checkpoints(self) -> None:
        """Plots and tables that the user asked the sampler for are left."""
        for path in sorted(self.checkpoints.rglob("*"), reverse=True):
            if path.is_file() and path.suffix not in (".png", ".pdf", ".txt", ".dat"):
                path.unlink()
            elif path.is_dir() and not any(path.iterdir()):
                path.rmdir()
        for folder in (self.checkpoints, self.checkpoints.parent):
            with suppress(OSError):  # not empty
                folder.rmdir()
