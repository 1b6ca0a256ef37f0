"""A digest of everything that decides a result, so that neither a result nor a checkpoint outlives its inputs."""

import hashlib
import json
import os
import re
from importlib import util

from bilby_phenomx.analysis.ini import options
from bilby_phenomx.analysis.ini.paths import PATH_DICTS, Files
from bilby_phenomx.analysis.ini.settings import Settings
from bilby_phenomx.data import read_text

# `run` has its own defaults for these, so to write bilby_pipe's default is to change the analysis.
_OWN_DEFAULTS = {"sampler", "sampler_kwargs", "distance_marginalization", "phase_marginalization", "epsilon"}
_LIBRARIES = ("bilby", "bilby_pipe", "np", "numpy", "bilby_phenomx")


def fingerprint(settings: Settings, files: Files) -> str:
    """Digest the options, and the contents (not the places) of the files.

    Study folders and checkpoints are known by this, so it must stay the same from release to release.
    """
    values = {name: getattr(settings.args, name) for name in options.HONOURED - {*PATH_DICTS, *files.single}}
    prior = read_text(files.single["prior_file"]) if "prior_file" in files.single else ""
    contents = {
        "options": values,
        "given": sorted(settings.given & _OWN_DEFAULTS),
        "strain": {detector: [_digest(path) for path in paths] for detector, paths in files.strain.items()},
        "files": [
            {key: _digest(path) for key, path in group.items()}
            for group in (files.single, files.psd, files.envelope, files.response_curves)
        ],
        "mentioned": _mentioned(" ".join([prior, *(value for value in values.values() if isinstance(value, str))])),
    }
    return hashlib.sha256(json.dumps(contents, sort_keys=True).encode()).hexdigest()


def _digest(path: str) -> str:
    with open(path, "rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _mentioned(text: str) -> dict[str, str]:
    """Digest the tables and the user's own modules that a prior or an option mentions."""
    digests = {}
    for word in {*re.findall(r"[^\s,=:'\"()\[\]{}]+", text), *re.findall(r"['\"]([^'\"\n]+)['\"]", text)}:
        if path := word if os.path.isfile(word) else _module_file(word):
            digests[word] = _digest(path)
    return digests


def _module_file(dotted: str) -> str | None:
    parts = dotted.split(".")
    if len(parts) < 2 or parts[0] in _LIBRARIES or not all(part.isidentifier() for part in parts):
        return None
    try:
        spec = util.find_spec(".".join(parts[:-1]))
    except (ImportError, ValueError):
        return None
    return spec.origin if spec is not None and spec.has_location else None
