"""The output folder: the result, the results that it replaced, and checkpoints."""

import errno
import itertools
import json
import logging
import operator
import secrets
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import bilby
from bilby.core.result import Result

from bilby_phenomx import __version__
from bilby_phenomx._core.files import replacing
from bilby_phenomx._core.findings import warn
from bilby_phenomx._core.lock import exclusive
from bilby_phenomx._records.portable import portable
from bilby_phenomx._records.verdict import RUN_RECORD, record
from bilby_phenomx.analysis.ini.settings import Settings
from bilby_phenomx.analysis.output.encoding import encode_result
from bilby_phenomx.analysis.output.outcome import derived_files
from bilby_phenomx.errors import InputError, PhenomXError

logger = logging.getLogger("bilby.phenomx")

_SEEDS_VERSION = 1
_SEED_NAMES = ("generation_seed", "sampling_seed")
_ATTEMPTS = 20  # each fails only if another run ends at that very moment


class Store(ExitStack):
    """The files of the analysis that has this `fingerprint`. From its first write until it is closed, it locks them."""

    def __init__(self, settings: Settings, fingerprint: str) -> None:
        super().__init__()
        self._args = args = settings.args
        self.fingerprint, self._given_seeds, self._locked = fingerprint, settings.seeds, False
        self.outdir = Path(args.outdir).expanduser()
        self.result_file = self.outdir / "result" / f"{args.label}_result.{args.result_format}"
        # Named by the inputs, so that a changed analysis can never resume from it.
        self.checkpoints = self.outdir / "checkpoint" / f"{args.label}_{fingerprint[:16]}"
        self._seeds_file = self.checkpoints / "seeds.json"

    def finished(self) -> Result | None:
        """The saved result, if it is of these inputs and this release, which may have corrected an earlier one."""
        if not self.result_file.is_file():
            return None
        try:
            result = bilby.read_in_result(str(self.result_file))
        except Exception as error:  # whatever it is, it is not our finished result, and `begin` keeps it
            logger.debug("Cannot read %s: %s", self.result_file, error)
            return None
        entry = record(result, RUN_RECORD)
        return result if (entry.get("fingerprint"), entry.get("version")) == (self.fingerprint, __version__) else None

    def seeds(self) -> dict[str, int]:
        """The ini's seeds, else those of the interrupted run, else new ones."""
        saved = self._saved_seeds()
        return (saved or {name: 1 + secrets.randbelow(10**6) for name in _SEED_NAMES}) | self._given_seeds

    def _saved_seeds(self) -> dict[str, int] | None:
        with suppress(OSError, ValueError, KeyError, TypeError):
            saved = json.loads(self._seeds_file.read_bytes())
            if saved["version"] == _SEEDS_VERSION and all(saved[name] >= 0 for name in _SEED_NAMES):
                return {name: operator.index(saved[name]) for name in _SEED_NAMES}
        return None

    def lock(self) -> None:
        """Refuse to go on if a run with this label is alive in the output folder. Other labels share no file."""
        if not self._locked:
            refusal = (
                f"Another run with the label {self._args.label} is writing to {self.outdir}. "
                "Wait for it to end, or choose another --outdir or --label."
            )
            with self._writing():
                self.result_file.parent.mkdir(parents=True, exist_ok=True)
                self.enter_context(exclusive(self.result_file.with_name(f".{self._args.label}.lock"), refusal))
            self._locked = True

    def begin(self, seeds: dict[str, int]) -> None:
        """Save the seeds, and move another analysis's result to where it cannot be taken for this one's."""
        self.lock()
        with self._writing():
            if self._saved_seeds() == seeds:
                logger.info("Resuming the interrupted run.")
            else:
                if self._seeds_file.exists():
                    warn(f"{self._seeds_file} cannot be read, or is of other seeds, so the run starts afresh.")
                self._clear_checkpoints()  # with other seeds, they may be of other simulated noise
                self._make_checkpoint_folder()
                with replacing(self._seeds_file) as draft:
                    draft.write_text(json.dumps({"version": _SEEDS_VERSION, **seeds}))
            self._set_aside()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise PhenomXError(f"Cannot write to {self.outdir}: {error.strerror}. Free some space.") from error
            raise InputError(f"Cannot write to {self.outdir}: {error.strerror}. Choose another --outdir.") from error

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
            (self.outdir / "previous").mkdir(exist_ok=True)
            for number in itertools.count(1):
                with suppress(FileExistsError):  # only one of several runs can make it
                    (folder := self.outdir / "previous" / str(number)).mkdir()
                    break
            for path in old:
                path.rename(folder / path.name)
            warn(
                f"The result in {self.outdir} is damaged, or is not of these inputs and this release, "
                f"and has been moved to {folder}."
            )

    def save(self, result: Result) -> None:
        """Write the result whole or not at all, then remove the checkpoints."""
        self.lock()
        result.outdir = str(self.result_file.parent.absolute())
        result.meta_data = portable(result.meta_data)
        result.sampler_kwargs = portable(result.sampler_kwargs)
        result.injection_parameters = portable(result.injection_parameters)
        try:
            content = encode_result(result, self._args.result_format)
        except (TypeError, ValueError) as error:
            raise PhenomXError(
                f"bilby cannot put the result into {self.result_file}: {error}. Let the generation function return "
                "only numbers and text, or choose another result-format. The checkpoints are kept."
            ) from error
        with replacing(self.result_file) as draft:
            draft.write_bytes(content)
        self._clear_checkpoints()

    def _clear_checkpoints(self) -> None:
        """Remove the checkpoints. Plots and tables that the user asked the sampler for are left."""
        for path in sorted(self.checkpoints.rglob("*"), reverse=True):
            if path.is_file() and path.suffix not in (".png", ".pdf", ".txt", ".dat"):
                path.unlink()
            elif path.is_dir() and not any(path.iterdir()):
                path.rmdir()
        for folder in (self.checkpoints, self.checkpoints.parent):
            with suppress(OSError):  # not empty
                folder.rmdir()
