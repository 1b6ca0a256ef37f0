"""Results in the forms that callers give them, as one mapping from legend to result."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bilby_phenomx.errors import InputError

# A result or its file, a sequence of those, or a mapping to those from the legend's text.
Results = Any

_PATTERNS = ("*_result.hdf5", "*_result.h5", "*_result.json", "*_result.json.gz")


def labelled(results: Results) -> dict[str, Any]:
    """Read any files, and name each result by its key or its label. Equal labels are numbered."""
    if isinstance(results, Mapping):
        found = {str(name): _loaded(result) for name, result in results.items()}
    else:
        several = isinstance(results, Sequence) and not isinstance(results, str)
        loaded = [_loaded(result) for result in (results if several else [results])]
        labels = [str(result.label) for result in loaded]
        found = {
            label if len(set(labels)) == len(labels) else f"{number}: {label}": result
            for number, (label, result) in enumerate(zip(labels, loaded, strict=True), 1)
        }
    if not found:
        raise InputError("There is no result to show. Give one or more.")
    return found


def result_files(path: Path) -> list[Path]:
    """The file itself, or the results in an output folder, where a merged one stands for its parallel jobs."""
    if not path.is_dir():
        return [path]
    files = sorted(file for folder in (path, path / "result") for pattern in _PATTERNS for file in folder.glob(pattern))
    merged = {file.name.partition("_merge_result")[0] for file in files if "_merge_result" in file.name}
    files = [file for file in files if re.sub(r"_par\d+_result\..*", "", file.name) not in merged]
    if not files:
        raise InputError(f"There is no result in {path} or {path / 'result'}. Give a file such as LABEL_result.hdf5.")
    return files


def _loaded(result: Any) -> Any:
    name = getattr(result, "label", result)
    if isinstance(result, str | os.PathLike):
        result = _read(Path(result))
    try:
        size = len(result.posterior)
    except ValueError:  # bilby's way to say that there is none
        size = 0
    if not size:
        raise InputError(f"{name} holds no posterior samples. Let its run finish, or give the merged result.")
    return result


def _read(path: Path) -> Any:
    import bilby

    if not path.is_file():
        raise InputError(f"There is no result file at {path}. Give one such as outdir/result/LABEL_result.hdf5.")
    try:
        return bilby.read_in_result(str(path))
    except Exception as error:  # bilby, h5py and json report a bad file with every type of exception
        cause = " ".join(str(error.__cause__ or error).split()).rstrip(".")
        raise InputError(
            f"Cannot read {path} as a bilby result: {cause}. Give a whole .hdf5 or .json result, and install any "
            "package whose priors or model it names."
        ) from error
