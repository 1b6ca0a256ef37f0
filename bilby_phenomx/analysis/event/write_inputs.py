"""Write the ini, its prior, its strain and its PSDs, in forms that stock bilby_pipe reads rightly."""

import filecmp
import hashlib
import itertools
import json
import re
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from dataclasses import asdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bilby_phenomx._core.files import replacing
from bilby_phenomx._core.findings import warn
from bilby_phenomx._core.messages import ini_dict
from bilby_phenomx.analysis.event.lookup import RECORD_PATTERN
from bilby_phenomx.analysis.event.observation import SegmentData
from bilby_phenomx.analysis.event.prior_ranges import Ranges
from bilby_phenomx.analysis.event.segment import ROLL_OFF, Segment
from bilby_phenomx.data.strain import write_strain
from bilby_phenomx.errors import InputError
from bilby_phenomx.source import APPROXIMANT
from bilby_phenomx.source.arguments import DEFAULT_TIDAL_APPROXIMANT
from bilby_phenomx.waveform.tidal_coefficients import TIDAL_VERSIONS

_FORMAT_VERSION = 3  # 1 lacks "raised", and 2 "masses"
_PLAIN_PATH = re.compile(r"[\w./+-]+")  # bilby_pipe garbles others inside {…}
_DEFAULTS = {
    "accounting": "ligo.dev.o4.cbc.pe.bilby",
    "waveform-approximant": APPROXIMANT,
    "reference-frequency": "20",
    "frequency-domain-source-model": "bilby_phenomx.source.binary_black_hole",
    "generation-function": "bilby_phenomx.conversion.generate_all_bbh_parameters",
    "likelihood-type": "bilby_phenomx.likelihood.MarginalizedRelativeBinningLikelihood",
    "sampler": "phenomx",
    "sampler-kwargs": "{nsamples: 5000}",
    "sampling-seed": "1",
}
_TIDAL_DEFAULTS = {
    "waveform-approximant": DEFAULT_TIDAL_APPROXIMANT,
    "frequency-domain-source-model": "bilby_phenomx.source.binary_neutron_star",
    "generation-function": "bilby_phenomx.conversion.generate_all_bns_parameters",
    "default-prior": "BNSPriorDict",
}
_CHOSEN_BY_EVENT = re.compile(
    "label|deltaT|(post-trigger-duration|sampling-frequency|tukey-roll-off|data-format|data-dict|time-reference)"
    "|(psd|prior|injection|gps|timeslide)(-.*)?|(gaussian|zero)-noise"
)


def check_options(options: Mapping[str, str]) -> None:
    for key, value in options.items():
        if key in ("trigger-time", "minimum-frequency", "maximum-frequency", "channel-dict"):
            raise InputError(f"`event` has its own option for {key}. Write --{key}, with hyphens.")
        if _CHOSEN_BY_EVENT.fullmatch(key) and key != "prior-file":
            raise InputError(f"`event` chooses {key} itself. Change it in the ini that it writes, and `run` that.")
        if "#" in value or "\n" in value:
            raise InputError(f"--{key} is {value!r}, which an ini cannot hold. Leave out the # or the line break.")


class Reached(NamedTuple):
    """What the runs of one event have arrived at."""

    ranges: Ranges
    widened: list[str]  # the bounds that were moved
    raised: dict[str, float]  # Hz, the lowest frequencies of detectors with excess noise
    masses: dict[str, float]  # the medians of the posterior that decided about tides, if one did


class EventFolder:
    """The output folder of one event. It is `portable` if an ini can hold its absolute path."""

    def __init__(self, folder: Path, label: str) -> None:
        self.folder, self._label = folder.expanduser().absolute(), label
        self.ini = self.folder / f"{label}.ini"
        self.portable = bool(_PLAIN_PATH.fullmatch(str(self.folder)))
        self._record = self.folder / RECORD_PATTERN.replace("*", label)

    def write(
        self,
        segment: Segment,
        ranges: Ranges,
        data: SegmentData,
        prior: str,
        options: Mapping[str, str],
        keep_old: bool,
    ) -> None:
        """Write every input or none. With `keep_old`, files that would change are first moved to `previous`."""
        with ExitStack() as stack:
            drafts: dict[Path, Path] = {}

            def draft(ending: str) -> Path:
                path = self.folder / f"{self._label}{ending}"
                return drafts.setdefault(path, stack.enter_context(replacing(path)))

            for name, strain in data.strains.items():
                write_strain(strain, draft(f"_{name}_strain.hdf5"))
                rows = np.transpose(data.psds[name])
                np.savetxt(draft(f"_{name}_psd.txt"), rows, "%.12g", header="frequency (Hz)  PSD (1/Hz)")
            draft(".prior").write_text(prior, "utf-8")
            draft(".ini").write_text(self._ini(segment, ranges, data, options), "utf-8")
            changed = [old for old, new in drafts.items() if old.exists() and not filecmp.cmp(old, new, shallow=False)]
            if keep_old and changed:
                self._set_aside(changed)

    def recall(self, key: str) -> Reached | None:
        """What an earlier run with this `key` arrived at."""
        with suppress(OSError, ValueError, KeyError, TypeError):
            saved = json.loads(self._record.read_text())
            if saved["format_version"] in (1, 2, _FORMAT_VERSION) and saved["key"] == key:
                ranges = Ranges(**saved["ranges"])
                return Reached(ranges, saved["widened"], saved.get("raised", {}), saved.get("masses", {}))
        return None

    def remember(self, key: str, reached: Reached) -> None:
        record = {"format_version": _FORMAT_VERSION, "key": key, **reached._asdict(), "ranges": asdict(reached.ranges)}
        with replacing(self._record) as draft:
            draft.write_text(json.dumps(record, indent=1))

    def _set_aside(self, paths: list[Path]) -> None:
        places = (self.folder / "previous" / f"inputs_{number}" for number in itertools.count(1))
        kept = next(place for place in places if not place.exists())
        kept.mkdir(parents=True)
        for path in paths:
            path.rename(kept / path.name)
        warn(f"The inputs in {self.folder} were different, and have been moved to {kept}.")

    def _ini(self, segment: Segment, ranges: Ranges, data: SegmentData, options: Mapping[str, str]) -> str:
        place, strains = f"{self.folder}/" if self.portable else "./", data.strains

        def frequencies(end: str) -> str:
            values = {name: f"{getattr(band, end):g}" for name, band in data.bands.items()}
            return ini_dict(values) if len(set(values.values())) > 1 else values.popitem()[1]

        def each(text: str) -> str:
            return ini_dict({name: text.replace("*", name) for name in strains})

        lines = {
            "label": self._label,
            "outdir": f"{place}repeat",
            "detectors": f"[{', '.join(strains)}]",
            "trigger-time": repr(segment.trigger),
            "deltaT": f"{2 * ranges.time:g}",
            "duration": segment.duration,
            "post-trigger-duration": segment.after,
            "tukey-roll-off": ROLL_OFF,
            "sampling-frequency": round(next(iter(strains.values())).rate),
            "minimum-frequency": frequencies("lowest"),
            "maximum-frequency": frequencies("highest"),
            "data-format": "hdf5.gwosc",
            "channel-dict": each("LOCAL"),
            "data-dict": each(f"{place}{self._label}_*_strain.hdf5"),
            "psd-dict": each(f"{place}{self._label}_*_psd.txt"),
            "prior-file": f"{place}{self._label}.prior",
        }
        head = "# Written by `bilby_phenomx event`. `bilby_phenomx run` or bilby_pipe repeats the analysis.\n"
        head += "" if self.portable else "# Start them in this folder, whose own path bilby_pipe would garble.\n"
        head += "# The strain is high-passed below the band. HTCondor needs your own accounting tag.\n"
        return head + "".join(f"{key} = {value}\n" for key, value in {**lines, **options}.items())


def method_lines(options: Mapping[str, str], tidal: bool) -> dict[str, str]:
    """The ini's lines for the model, the likelihood and the sampler, with the user's `options`."""
    defaults = _DEFAULTS | (_TIDAL_DEFAULTS if tidal else {})
    if options.get("sampler", "phenomx") != "phenomx":
        defaults["likelihood-type"] = "bilby_phenomx.likelihood.RelativeBinningLikelihood"
        del defaults["sampler-kwargs"]
    approximant = options.get("waveform-approximant", defaults["waveform-approximant"])
    if tidal and approximant not in TIDAL_VERSIONS:
        defaults["frequency-domain-source-model"] = "lal_binary_neutron_star"
    elif not tidal and approximant != APPROXIMANT:
        del defaults["frequency-domain-source-model"]  # bilby_pipe then calls LALSuite
    return defaults | {key: value for key, value in options.items() if key != "prior-file"}  # that file is copied


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()
