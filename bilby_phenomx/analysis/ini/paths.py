"""Find the files that an ini names."""

import glob
import itertools
import re
from dataclasses import dataclass
from pathlib import Path

import bilby
import h5py
from bilby_pipe.input import Input
from bilby_pipe.utils import strip_quotes

from bilby_phenomx._core.findings import warn
from bilby_phenomx._core.messages import ini_key
from bilby_phenomx.analysis.ini.settings import Settings, by_interferometer
from bilby_phenomx.data.limits import LARGEST_STRAIN_FILE, LARGEST_TEXT, check_size
from bilby_phenomx.data.strain_files import StrainFile, inspect_strain_file
from bilby_phenomx.errors import InputError

PATH_DICTS = ("data_dict", "psd_dict", "spline_calibration_envelope_dict", "calibration_lookup_table")
SINGLE_FILES = ("prior_file", "injection_file", "gps_file", "timeslide_file", "numerical_relativity_file")
_NOISE_CURVES = Path(bilby.gw.detector.psd.__file__).parent / "noise_curves"
_ENTRY = re.compile(r"\s*(\w+)\s*[:=]\s*(\[[^\]]*\]|[^,]*?)\s*(?:,|$)")


@dataclass(frozen=True)
class Files:
    """Absolute paths of files that exist."""

    single: dict[str, str]  # by option
    strain: dict[str, list[str]]  # by detector, as are the rest
    psd: dict[str, str]
    envelope: dict[str, str]
    response_curves: dict[str, str]


def find_files(settings: Settings) -> Files:
    """Find every file that the analysis reads, or say which one is missing."""
    finder = _Finder(Path(settings.args.ini).parent)
    single = {}
    for option in SINGLE_FILES:
        if (name := getattr(settings.args, option)) is not None:
            built_in = Input.get_default_prior_files().get(name) if option == "prior_file" else None
            single[option] = finder.find(name, ini_key(option), built_in)

    strain = {}
    for detector, names in ({} if settings.simulated else listed_paths(settings, "data_dict")).items():
        strain[detector] = [path for name in names for path in finder.match(name, f"data-dict for {detector}")]

    psd = {}
    listed = listed_paths(settings, "psd_dict")
    for detector in settings.detectors if settings.args.psd_dict is not None else ():
        if detector not in listed:
            raise InputError(f"psd-dict has no entry for {detector}. Add its file, or `{detector}: None` for none.")
        if (name := _only(listed, detector, "psd-dict")) != "None":
            psd[detector] = finder.find(name, f"psd-dict for {detector}", str(_NOISE_CURVES / name))

    def one_each(option: str) -> dict[str, str]:
        entries, key = listed_paths(settings, option), ini_key(option)
        return {det: finder.find(_only(entries, det, key), f"{key} for {det}") for det in entries}

    envelope = one_each("spline_calibration_envelope_dict")
    for path in itertools.chain(*strain.values()):
        check_size(path, LARGEST_STRAIN_FILE)
    texts = [path for option, path in single.items() if option != "numerical_relativity_file"]
    for path in (*texts, *psd.values(), *envelope.values()):
        if not h5py.is_hdf5(path):  # a posterior release, of which only a table is read
            check_size(path, LARGEST_TEXT)
    return Files(single, strain, psd, envelope, response_curves=one_each("calibration_lookup_table"))


def strain_files(settings: Settings, files: Files, detector: str) -> list[StrainFile] | None:
    """Describe a detector's files. None stands for a cache of frames or a rare format, which gwpy is left to read."""
    paths, stated = files.strain[detector], settings.args.data_format or "gwf"
    if paths[0].endswith((".lcf", ".cache", ".ffl")) or not stated.startswith(("gwf", "hdf", "txt", "csv")):
        return None
    channel = f"{detector}:{settings.mapping('channel_dict').get(detector)}"
    return [inspect_strain_file(path, channel) for path in paths]


def listed_paths(settings: Settings, option: str) -> dict[str, list[str]]:
    """Parse `{H1: path, L1: [path, path]}`. bilby_pipe's reader would delete the spaces in a path."""
    if (text := getattr(settings.args, option)) is None:
        return {}
    body = strip_quotes(text).strip().removeprefix("{").removesuffix("}")
    if _ENTRY.sub("", body).strip():
        raise InputError(f"Cannot read {ini_key(option)} = {text}. Write it as {{H1: path, L1: path}}.")
    return {
        detector: [name.strip() for name in value.strip("[]").split(",")]
        for detector, value in by_interferometer(dict(_ENTRY.findall(body))).items()
        if detector in settings.detectors
    }


def _only(entries: dict[str, list[str]], detector: str, key: str) -> str:
    if len(entries[detector]) != 1:
        raise InputError(f"{key} lists {len(entries[detector])} files for {detector}. Give one.")
    return entries[detector][0]


class _Finder:
    """Looks where bilby_pipe does (as written, then by base name in the working directory), then beside the ini."""

    def __init__(self, ini_folder: Path) -> None:
        self._ini_folder = ini_folder
        self._by_base_name: dict[Path, Path] = {}

    def find(self, name: str, key: str, built_in: str | None = None) -> str:
        path = Path(name).expanduser()
        if path.is_file():
            return str(path.absolute())
        if Path(path.name).is_file():
            return self._stand_in(Path(path.name).absolute(), path, key)
        for candidate in (built_in, self._ini_folder / path):
            if candidate is not None and Path(candidate).is_file():
                return str(candidate)
        if (self._ini_folder / path.name).is_file():
            return self._stand_in(self._ini_folder / path.name, path, key)
        raise InputError(
            f"{key} names {name}, which is not a file. "
            f"Correct the path: it is taken from the working directory ({Path.cwd()}), or else from the ini's folder."
        )

    def match(self, pattern: str, key: str) -> list[str]:
        if "*" in pattern:
            for root in (Path.cwd(), self._ini_folder):
                if names := sorted(glob.glob(pattern, root_dir=root)):
                    return [str(root / name) for name in names]
        return [self.find(pattern, key)]

    def _stand_in(self, found: Path, path: Path, key: str) -> str:
        if (other := self._by_base_name.setdefault(found, path)) != path:
            raise InputError(f"Neither {other} nor {path} ({key}) is a file. Correct both paths.")
        warn(f"{key}: there is no {path}, so {found} is used.")
        return str(found)
