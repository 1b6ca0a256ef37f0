"""The inis and priors that ship with the package: list them, and copy one with every file that it names."""

import filecmp
import os
import re
import shutil
from dataclasses import dataclass
from pathlib import Path

from bilby_phenomx._core.files import CONFIGS, replacing
from bilby_phenomx._core.messages import ini_dict, suggestion
from bilby_phenomx.data import gwtc1
from bilby_phenomx.errors import InputError

# GWOSC's file names, such as H-H1_GWOSC_4KHZ_R1-1126259447-32.hdf5
_STRAIN = re.compile(r"[A-Z]-(?P<detector>[A-Z]\d)_(?P<release>\w+)-(?P<start>\d+)-(?P<length>\d+)\.hdf5")

# How the files of a dataset are named, where an ini asks GWOSC for one. Other files of that event would not do.
_RELEASES = {"GW170817-v2": "LOSC_CLN"}


@dataclass(frozen=True)
class Copy:
    main: Path  # the ini, or the prior
    written: list[Path]
    kept: list[Path]  # there already
    notes: list[str]


def shipped_configs() -> dict[str, Path]:
    """Each ini, then each prior that no ini names, by the name that `init` takes."""
    inis = sorted(CONFIGS.glob("*.ini"), key=_natural_order)
    named = set().union(*(_words(path.read_text(encoding="utf-8")) for path in inis))
    priors = sorted((path for path in CONFIGS.glob("*.prior") if path.name not in named), key=_natural_order)
    return {path.stem: path for path in (*inis, *priors)}


def description(path: Path) -> str:
    """The first sentence of the comment that opens a config, without its asides."""
    comment = re.match(r"(#.*\n)*", path.read_text(encoding="utf-8"))
    text = re.sub(r" \(.*?\)", "", " ".join(comment[0].replace("#", " ").split())) if comment else ""
    return re.split(r"(?<=\.) ", text)[0]


def copy_config(name: str, folder: Path, data_dir: Path | None = None) -> Copy:
    """Copy a config into `folder`. If a file is in the way or cannot be had, nothing is written."""
    source = _find(name)
    if data_dir is not None and not data_dir.is_dir():
        raise InputError(f"--data-dir is {data_dir}, which is not a folder. Give the folder that holds your data.")
    text, notes = source.read_text(encoding="utf-8"), list[str]()
    files: dict[str, bytes | Path] = {}
    if data_dir is not None:
        text, strain = _with_local_strain(text, data_dir, notes)
        files |= {path.name: path for path in strain}
    words = _words(text)
    files |= {path.name: path for path in sorted(CONFIGS.iterdir()) if path.name in words and path.suffix != ".ini"}
    files[source.name] = text.encode()
    kept = [folder / each for each, content in files.items() if _is_there(folder / each, content)]

    published = [each for each in gwtc1.NAMES if each in words]
    kept += [folder / each for each in published if os.path.lexists(folder / each)]
    # Before the ini, whose presence then says that the copy is whole.
    files = {**gwtc1.published_files([each for each in published if folder / each not in kept], data_dir), **files}
    written = [folder / each for each in files if folder / each not in kept]
    for path in written:
        with replacing(path) as draft:
            content = files[path.name]
            if isinstance(content, Path):
                shutil.copyfile(content, draft)
            else:
                draft.write_bytes(content)
    return Copy(folder / source.name, written, kept, notes)


def _find(name: str) -> Path:
    configs = shipped_configs()
    for stem, path in configs.items():
        if name in (stem, path.name):
            return path
    hint = suggestion(name, configs)
    raise InputError(f"There is no config named {name}.{hint} Choose from {', '.join(configs)}.")


def _natural_order(path: Path) -> str:
    return re.sub(r"\d+", lambda number: number[0].zfill(9), path.stem.lower())


def _words(text: str) -> set[str]:
    """Whatever could be a file's name in an ini. A comment may offer one as an alternative."""
    return set(re.findall(r"[\w.+-]*\w", text))


def _is_there(path: Path, content: bytes | Path) -> bool:
    """Whether `path` has this content already. Any other is refused."""
    if not os.path.lexists(path):
        return False
    if path.is_file() and os.access(path, os.R_OK):
        same = filecmp.cmp(content, path, shallow=False) if isinstance(content, Path) else path.read_bytes() == content
        if same:
            return True
    raise InputError(f"{path} exists, and differs from what would be written. Move it, or choose another folder.")


def _with_local_strain(text: str, data_dir: Path, notes: list[str]) -> tuple[str, list[Path]]:
    """Make an ini that downloads its strain read GWOSC's HDF5 files from `data_dir`, if they are there."""
    options = dict(re.findall(r"^([\w-]+) = (.*)$", text, re.MULTILINE))
    detectors = re.findall(r"(\w+): GWOSC", options.get("channel-dict", ""))
    if not detectors:
        notes.append("--data-dir is not used, since this config needs no data.")
        return text, []
    duration = float(options["duration"])
    start = float(options["trigger-time"]) + float(options.get("post-trigger-duration", 2)) - duration
    noise_start = start - duration * int(options.get("psd-length", 32))
    dataset = re.search(r"dataset: ([\w-]+)", options.get("fetch-open-data-kwargs", ""))
    release = _RELEASES[dataset[1]] if dataset else ""
    has_psds = "psd-dict" in options or options["label"].startswith("GW150914")  # the event of `gwtc1.PSDS`
    if (
        found := _find_strain(data_dir, detectors, start if has_psds else noise_start, start + duration, release)
    ) is None:
        wanted = f"{release} strain in {', '.join(detectors)}" if release else "strain"
        notes.append(f"{data_dir} has no GWOSC HDF5 files of this event's {wanted}, so the analysis will download it.")
        return text, []
    first_second, paths = found
    lines = [
        "data-format = hdf5.gwosc",
        f"channel-dict = {ini_dict(dict.fromkeys(detectors, 'LOCAL'))}",
        f"data-dict = {ini_dict({detector: path.name for detector, path in paths.items()})}",
    ]
    text = _replace(_replace(text, "fetch-open-data-kwargs", []), "channel-dict", lines)
    notes.append(f"The ini reads the strain that was found in {data_dir}.")
    if "psd-dict" not in options and first_second > noise_start:
        text = _replace(text, "psd-length", [f"psd-dict = {ini_dict(gwtc1.PSDS)}"])
        notes.append("That strain is too short to estimate the noise from, so the ini uses GWTC-1's PSDs.")
    return text, list(paths.values())


def _find_strain(
    folder: Path, detectors: list[str], start: float, end: float, release: str
) -> tuple[int, dict[str, Path]] | None:
    """The earliest start, and each detector's file, among files of one release that cover these times.

    The name of that release starts with `release`.
    """
    releases: dict[tuple[int, str], dict[str, Path]] = {}
    for path in sorted(folder.rglob("*.hdf5")):
        if (name := _STRAIN.fullmatch(path.name)) and name["detector"] in detectors and path.is_file():
            first = int(name["start"])
            if first <= start and end <= first + int(name["length"]) and name["release"].startswith(release):
                releases.setdefault((first, name["release"]), {})[name["detector"]] = path
    whole = [key for key, paths in releases.items() if len(paths) == len(detectors)]
    if not whole:
        return None
    best = min(whole, key=lambda key: (key[0], "16" in key[1], key[1]))  # 4 kHz needs no resampling
    return best[0], releases[best]


def _replace(text: str, key: str, lines: list[str]) -> str:
    """Put `lines` in place of an option and the comment above it."""
    return re.sub(rf"^(#.*\n)*{key} = .*\n", "".join(f"{line}\n" for line in lines), text, flags=re.MULTILINE)
