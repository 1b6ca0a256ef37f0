"""Find the strain in a folder of downloads, which may hold other files, and the same strain in several forms."""

import logging
import re
from collections import defaultdict
from pathlib import Path

from bilby_phenomx.data.strain import covered_spans
from bilby_phenomx.data.strain_files import StrainFile, inspect_strain_file
from bilby_phenomx.errors import InputError

logger = logging.getLogger("bilby.phenomx")

_SUFFIX = re.compile(r"(?i).*\.(hdf5?|h5|gwf|txt|csv|dat)(\.gz)?")
_NAME = re.compile(r"[A-Z]-[A-Z]\d_(?P<release>\w+)-(?P<start>\d{9,10})-(?P<duration>\d+)")
_FORMATS = ("hdf5.gwosc", "hdf5", "gwf", "txt.gwosc", "txt")  # quickest first
_AMPLE = 1024  # s; more strain than this is no reason to prefer a file


def find_strain(folder: Path, start: float, end: float, skipped: str) -> list[StrainFile]:
    """Describe the strain in `folder` and its subfolders, but for files named after times outside these GPS times.

    A subfolder with a file that matches the pattern `skipped` is left alone.
    """
    if not folder.is_dir():
        raise InputError(f"There is no folder {folder}. Give the folder that holds the strain files.")
    subfolders = [path for path in folder.glob("[!.]*/") if not any(path.glob(skipped))]
    files = []
    for path in sorted(path for place in (folder, *subfolders) for path in place.glob("[!.]*")):
        if not (_SUFFIX.fullmatch(path.name) and path.is_file()):
            continue
        if named := _NAME.match(path.name):
            if start < int(named["start"]) + int(named["duration"]) and int(named["start"]) < end:
                files.append(_as_named(inspect_strain_file(path)))
            continue
        try:
            file = inspect_strain_file(path)
        except InputError as error:  # it may be any other kind of file
            logger.debug("%s is not strain: %s", path, error)
            continue
        if file.start > 1e8 and file.detector is None:  # a noise curve has two columns too, and starts lower
            raise InputError(f"{path} does not say whose strain it is. Start its name as GWOSC does, as in H-H1_.")
        if file.start > 1e8 and start < file.end and file.start < end:
            files.append(file)
    return files


def choose_files(files: list[StrainFile], start: float, end: float) -> dict[str, list[StrainFile]]:
    """For each detector with strain between the GPS times, take the files of one release and format.

    The longest strain is preferred, then a release that most detectors have, then the quickest to read.
    """
    groups: dict[str, dict[tuple[str, str], list[StrainFile]]] = defaultdict(lambda: defaultdict(list))
    for file in files:
        groups[str(file.detector)][_release(file), file.format].append(file)

    def length(group: list[StrainFile]) -> float:
        return max((last - first for first, last in covered_spans(group) if start < last and first < end), default=0)

    def merit(item: tuple[tuple[str, str], list[StrainFile]]) -> tuple[object, ...]:
        (release, kind), group = item
        shared = sum(any(key[0] == release for key in own) for own in groups.values())
        coarse = not re.search(r"_16(KHZ)?_", release)
        enough = min(length(group), _AMPLE)
        return enough, shared, "CLN" in release, -_FORMATS.index(kind), coarse, "GWOSC" in release, release

    best = {detector: max(own.items(), key=merit)[1] for detector, own in sorted(groups.items())}
    return {detector: group for detector, group in best.items() if length(group) > 0}


def _release(file: StrainFile) -> str:
    return named["release"] if (named := _NAME.match(Path(file.path).name)) else ""


def _as_named(file: StrainFile) -> StrainFile:
    if (named := Path(file.path).name[2:4]) != file.detector:
        raise InputError(f"{file.path} is named after {named}, but it holds {file.detector}'s strain. Fetch it again.")
    return file
