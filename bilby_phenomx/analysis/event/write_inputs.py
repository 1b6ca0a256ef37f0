"""Write the ini, its prior, its strain and its PSDs, in forms that stock bilby_pipe reads rightly."""

import filecmp
import hashlib
import itertools
import json
import re
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

import numpy as np

from bilby_phenomx._core.files import replacing
from bilby_phenomx.analysis.event.lookup import RECORD_PATTERN
from bilby_phenomx.analysis.event.prior_ranges import Ranges
from bilby_phenomx.analysis.event.segment import AFTER, ROLL_OFF, Segment
from bilby_phenomx.analysis.event.trigger.bank import Floats
from bilby_phenomx.analysis.problem.prior_checks import ALIGNED_SPINS
from bilby_phenomx.data.strain import Strain, write_strain
from bilby_phenomx.errors import InputError, PhenomXError

_FORMAT_VERSION = 1
_PLAIN_PATH = re.compile(r"[\w./+-]+")  # bilby_pipe garbles others inside {…}
_DEFAULTS = {
    "accounting": "ligo.dev.o4.cbc.pe.bilby",
    "waveform-approximant": "IMRPhenomXAS",
    "reference-frequency": "20",
    "frequency-domain-source-model": "bilby_phenomx.source.binary_black_hole",
    "generation-function": "bilby_phenomx.conversion.generate_all_bbh_parameters",
    "likelihood-type": "bilby_phenomx.likelihood.MarginalizedRelativeBinningLikelihood",
    "sampler": "phenomx",
    "sampler-kwargs": "{nsamples: 5000}",
    "sampling-seed": "1",
}
_OURS = re.compile(
    "label|deltaT|(post-trigger-duration|sampling-frequency|tukey-roll-off|data-format|channel-dict|data-dict|time-reference)"
    "|(psd|prior|injection|gps|timeslide)(-.*)?|(gaussian|zero)-noise"
)


def check_options(options: Mapping[str, str]) -> None:
    for key, value in options.items():
        if key in ("trigger-time", "minimum-frequency", "maximum-frequency"):  # would bypass the search and the filter
            raise InputError(f"`event` has its own option for {key}. Write --{key}, with hyphens.")
        if _OURS.fullmatch(key):
            raise InputError(f"`event` chooses {key} itself. Change it in the ini that it writes, and `run` that.")
        if "#" in value or "\n" in value:
            raise InputError(f"--{key} is {value!r}, which an ini cannot hold. Leave out the # or the line break.")


class Output:
    """The folder of one event."""

    def __init__(self, folder: Path, label: str) -> None:
        self.folder, self._label = folder.expanduser().absolute(), label
        self.ini = self.folder / f"{label}.ini"
        self.portable = bool(_PLAIN_PATH.fullmatch(str(self.folder)))
        self._record = self.folder / RECORD_PATTERN.replace("*", label)

    def write(
        self,
        segment: Segment,
        highest: float,
        ranges: Ranges,
        strains: Mapping[str, Strain],
        psds: Mapping[str, tuple[Floats, Floats]],
        options: Mapping[str, str],
        keep_old: bool,
    ) -> Path | None:
        """Write every input. With `keep_old`, those that would change are moved to a folder, which is returned."""
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=self.folder, prefix=".") as drafts:
                for name, strain in strains.items():
                    write_strain(strain, Path(drafts, f"{self._label}_{name}_strain.hdf5"))
                    psd_file = Path(drafts, f"{self._label}_{name}_psd.txt")
                    np.savetxt(psd_file, np.transpose(psds[name]), "%.12g", header="frequency (Hz)  PSD (1/Hz)")
                Path(drafts, f"{self._label}.prior").write_text(_prior(ranges))
                Path(drafts, self.ini.name).write_text(self._ini(segment, highest, ranges, strains, options))
                return self._move_in(sorted(Path(drafts).iterdir()), keep_old)
        except OSError as error:
            raise PhenomXError(f"Cannot write to {self.folder}: {error.strerror}. Choose another --outdir.") from error

    def recall(self, key: str) -> tuple[Ranges, list[str]] | None:
        """The ranges, and the bounds widened, that an earlier run with this `key` arrived at."""
        with suppress(OSError, ValueError, KeyError, TypeError):
            saved = json.loads(self._record.read_text())
            if saved["format_version"] == _FORMAT_VERSION and saved["key"] == key:
                return Ranges(**saved["ranges"]), saved["widened"]
        return None

    def remember(self, key: str, ranges: Ranges, widened: list[str]) -> None:
        record = {"format_version": _FORMAT_VERSION, "key": key, "ranges": asdict(ranges), "widened": widened}
        with replacing(self._record) as draft:
            draft.write_text(json.dumps(record, indent=1))

    def _move_in(self, drafts: list[Path], keep_old: bool) -> Path | None:
        old = [
            (self.folder / draft.name, draft) for draft in drafts if keep_old and (self.folder / draft.name).exists()
        ]
        kept = None
        if changed := [path for path, draft in old if not filecmp.cmp(path, draft, shallow=False)]:
            places = (self.folder / "previous" / f"inputs_{number}" for number in itertools.count(1))
            kept = next(place for place in places if not place.exists())
            kept.mkdir(parents=True)
            for path in changed:
                path.rename(kept / path.name)
        for draft in drafts:
            draft.replace(self.folder / draft.name)
        return kept

    def _ini(
        self,
        segment: Segment,
        highest: float,
        ranges: Ranges,
        strains: Mapping[str, Strain],
        options: Mapping[str, str],
    ) -> str:
        place = f"{self.folder}/" if self.portable else "./"

        def each(text: str) -> str:
            return "{" + ", ".join(f"{name}: {text.replace('*', name)}" for name in strains) + "}"

        lines = {
            "label": self._label,
            "outdir": f"{place}repeat",
            "detectors": f"[{', '.join(strains)}]",
            "trigger-time": repr(segment.trigger),
            "deltaT": f"{2 * ranges.time:g}",
            "duration": segment.duration,
            "post-trigger-duration": AFTER,
            "tukey-roll-off": ROLL_OFF,
            "sampling-frequency": round(next(iter(strains.values())).rate),
            "minimum-frequency": f"{segment.lowest:g}",
            "maximum-frequency": f"{highest:g}",
            "data-format": "hdf5.gwosc",
            "channel-dict": each("LOCAL"),
            "data-dict": each(f"{place}{self._label}_*_strain.hdf5"),
            "psd-dict": each(f"{place}{self._label}_*_psd.txt"),
            "prior-file": f"{place}{self._label}.prior",
        }
        defaults = dict(_DEFAULTS)
        if options.get("sampler", "phenomx") != "phenomx":
            defaults["likelihood-type"] = "bilby_phenomx.likelihood.RelativeBinningLikelihood"
            del defaults["sampler-kwargs"]
        if options.get("waveform-approximant", "IMRPhenomXAS") != "IMRPhenomXAS":
            del defaults["frequency-domain-source-model"]
        head = "# Written by `bilby_phenomx event`. `bilby_phenomx run` or bilby_pipe repeats the analysis.\n"
        head += "" if self.portable else "# Start them in this folder, whose own path bilby_pipe would garble.\n"
        head += "# The strain is high-passed below the band. HTCondor needs your own accounting tag.\n"
        return head + "".join(f"{key} = {value}\n" for key, value in {**lines, **defaults, **options}.items())


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _prior(ranges: Ranges) -> str:
    lines = {
        "chirp_mass": "bilby.gw.prior.UniformInComponentsChirpMass(name='chirp_mass', "
        f"minimum={ranges.lightest:g}, maximum={ranges.heaviest:g})",
        "mass_ratio": "bilby.gw.prior.UniformInComponentsMassRatio(name='mass_ratio', "
        f"minimum={ranges.ratio:g}, maximum=1)",
        **ALIGNED_SPINS,
        "luminosity_distance": "bilby.gw.prior.UniformSourceFrame(name='luminosity_distance', "
        f"minimum={ranges.nearest:g}, maximum={ranges.furthest:g}, unit='Mpc')",
        "ra": "Uniform(name='ra', minimum=0, maximum=2 * np.pi, boundary='periodic')",
        "dec": "Cosine(name='dec')",
        "theta_jn": "Sine(name='theta_jn')",
        "psi": "Uniform(name='psi', minimum=0, maximum=np.pi, boundary='periodic')",
        "phase": "Uniform(name='phase', minimum=0, maximum=2 * np.pi, boundary='periodic')",
    }
    return "".join(f"{key} = {value}\n" for key, value in lines.items())
