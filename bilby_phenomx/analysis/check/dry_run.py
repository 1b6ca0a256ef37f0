"""Set up the ini's first analysis as far as the search for a signal, without the network and without writing."""

from dataclasses import replace
from typing import Any

from bilby_pipe.input import Input

from bilby_phenomx import likelihood as ours
from bilby_phenomx._core.messages import as_input_error
from bilby_phenomx._core.seeding import seeded
from bilby_phenomx.analysis.ini.method import BINNED
from bilby_phenomx.analysis.ini.paths import Files
from bilby_phenomx.analysis.ini.settings import Settings
from bilby_phenomx.analysis.problem.build import Problem, build_problem

SEED = 1
_PASSED_ON = ("distance_marginalization", "phase_marginalization", "time_marginalization")


def first_analysis(settings: Settings, files: Files) -> tuple[Settings, Files]:
    """Keep one of the ini's triggers and injections."""
    args, values = settings.args, dict[str, Any]()
    if args.trigger_time is None and not settings.simulated and (args.gps_file or args.gps_tuple):
        with as_input_error("Cannot read the GPS times", "Check gps-file or gps-tuple."):
            path = files.single.get("gps_file")
            start = (Input.read_gps_file(path) if path else Input.parse_gps_tuple(args.gps_tuple))[0]
        values |= {"trigger_time": start + args.duration - args.post_trigger_duration}
        values |= dict.fromkeys(("gps_file", "gps_tuple", "timeslide_file"))
    if args.injection_file is not None:
        first = next(iter(args.injection_numbers or []), None)
        values["injection_numbers"] = [0 if first in (None, "None") else str(first).partition(":")[0] or 0]
    single = {option: path for option, path in files.single.items() if values.get(option, path) is not None}
    return settings.with_values(n_simulation=min(args.n_simulation, 1), **values), replace(files, single=single)


def remote_detectors(settings: Settings, files: Files) -> list[str]:
    return [] if settings.simulated else [name for name in settings.detectors if name not in files.strain]


def offline_problem(settings: Settings, files: Files) -> Problem:
    """Read local strain. Any other is replaced by zeros, so that the PSDs, the injection and the model are tried."""
    quiet = dict.fromkeys(("plot_data", "plot_spectrogram", "plot_injection"), False)
    settings = settings.with_values(ignore_gwpy_data_quality_check=True, **quiet)
    if remote_detectors(settings, files):
        settings, files = settings.with_values(zero_noise=True), replace(files, strain={})
    return build_problem(settings, files, SEED)


@seeded(SEED)
def try_waveform(problem: Problem) -> None:
    remedy = "Check waveform-approximant, waveform-arguments-dict and mode-array."
    with as_input_error("Cannot make a waveform", remedy):
        problem.waveform_generator.frequency_domain_strain(problem.priors.sample())


def try_likelihood(problem: Problem, settings: Settings, name: str) -> None:
    """Raise what the likelihood `name` would, short of its search for the signal."""
    args = settings.args
    options = {"reference_frame": problem.reference_frame, "time_reference": problem.time_reference}
    if name == BINNED:  # its calibration curves are left out, since bilby would write them
        options |= {key: getattr(args, key) for key in _PASSED_ON}
    else:
        options["calibration_lookup_table"] = args.calibration_lookup_table
    if "tolerance" in (extra := settings.mapping("extra_likelihood_kwargs")):
        options["tolerance"] = extra["tolerance"]
    getattr(ours, name).validate(
        interferometers=problem.interferometers,
        waveform_generator=problem.waveform_generator,
        priors=problem.priors,
        **options,
    )
