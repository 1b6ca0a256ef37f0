"""How bilby_pipe lays out its jobs: paths, schedulers, and the steps after the analysis."""

import os
from collections.abc import Iterator
from pathlib import Path

from bilby_pipe.input import Input
from bilby_pipe.utils import check_if_psd_is_from_built_in

from bilby_phenomx._core.messages import ini_key
from bilby_phenomx.analysis.check.findings import IniFinding, error, warning
from bilby_phenomx.analysis.ini.model_files import needs_model_file
from bilby_phenomx.analysis.ini.paths import PATH_DICTS, SINGLE_FILES, listed_paths
from bilby_phenomx.analysis.ini.settings import Settings

_SLURM_LOGS = {"output": "log_%j.out", "error": "log_%j.err"}


def paths(settings: Settings) -> Iterator[IniFinding]:
    """`run` looks beside the ini too, and expands `~` and `*`."""
    args, folder = settings.args, Path(settings.args.ini).parent
    named = [(option, getattr(args, option)) for option in SINGLE_FILES if getattr(args, option) is not None]
    for option in set(PATH_DICTS) - ({"data_dict"} if settings.simulated else set()):
        named += [(option, name) for names in listed_paths(settings, option).values() for name in names]
    beside = set()
    for option, name in sorted(named):
        if Path(name).is_file() or Path(Path(name).name).is_file() or _is_built_in(option, name):
            continue
        if name.startswith("~"):
            yield error(f"bilby_pipe does not expand the ~ in {ini_key(option)}. Write {os.path.expanduser(name)}.")
        elif "*" in name and not args.transfer_files:
            yield error(f"bilby_pipe would take {name} in {ini_key(option)} for a kind of frame. List the files.")
        elif (folder / name).is_file() or (folder / Path(name).name).is_file():
            beside.add(ini_key(option))
    if beside:
        yield warning(f"bilby_pipe finds the files of {', '.join(sorted(beside))} only if it is started in {folder}.")


def outdir(settings: Settings) -> Iterator[IniFinding]:
    args = settings.args
    if args.transfer_files and not Path(args.outdir).resolve().is_relative_to(Path.cwd().resolve()):
        yield error(
            f"outdir = {args.outdir} lies outside the working directory, which bilby_pipe cannot transfer files from. "
            "Start it in a folder above, or, without HTCondor or with a shared file system, transfer none.",
            {"transfer-files": "False"},
        )
    for option in ("label", "outdir"):
        if not args.local and len(words := getattr(args, option).split()) > 1:
            yield error(
                f"{option} = {getattr(args, option)} has a space, at which bilby_pipe's job scripts split it.",
                {option: "_".join(words)},
            )


def simulations(settings: Settings) -> Iterator[IniFinding]:
    args = settings.args
    if settings.simulated and not args.n_simulation and not (args.injection_dict or args.injection_file):
        yield error("Without n-simulation, bilby_pipe would simulate nothing, and run no job.", {"n-simulation": "1"})


def arrival_times(settings: Settings) -> Iterator[IniFinding]:
    if settings.has_injection and not settings.simulated:
        yield warning(
            "bilby_pipe rounds an injection's arrival in each detector's recorded strain to a sample, by up to "
            f"{500 / settings.args.sampling_frequency:.2g} ms, which shifts a loud signal's sky position and time. "
            "Raise sampling-frequency, or use `bilby_phenomx run`, which does not round."
        )


def plots(settings: Settings) -> Iterator[IniFinding]:
    if settings.args.plot_corner:
        yield error(
            "plot-corner would fail after the analysis: it draws chi_p, which is constant for aligned spins. "
            "`bilby_phenomx report` draws a finished result instead.",
            {"plot-corner": "False"},
        )
    if settings.args.plot_calibration and settings.args.calibration_model is None:
        yield warning("plot-calibration has nothing to draw without calibration-model.", {"plot-calibration": "False"})


def local(settings: Settings) -> Iterator[IniFinding]:
    args = settings.args
    if args.local and args.request_cpus > 1 and not args.htcondor_strict_cpu_request:
        yield error(
            "htcondor-strict-cpu-request = False leaves the number of cores to HTCondor, which a local run lacks.",
            {"htcondor-strict-cpu-request": None},
        )


def slurm(settings: Settings) -> Iterator[IniFinding]:
    args = settings.args
    if args.local or args.scheduler.lower() != "slurm":
        return
    words = (args.scheduler_args or "").split()
    given = {word.partition("=")[0] for word in words}
    if missing := [f"{key}={value}" for key, value in _SLURM_LOGS.items() if key not in given]:
        yield error(
            "With scheduler = slurm, bilby_pipe writes spaces after --output= and --error=, so that sbatch takes the "
            "log's path for the job's script. Name the logs yourself.",
            {"scheduler-args": " ".join([*words, *missing])},
        )


def htcondor(settings: Settings) -> Iterator[IniFinding]:
    args = settings.args
    if args.scheduler.lower() not in ("condor", "slurm"):
        yield error(f"Unknown scheduler {args.scheduler}. Use condor or slurm.")
    if args.local or args.scheduler.lower() != "condor":
        return
    if args.accounting is None:
        yield warning("HTCondor needs an accounting line, with your own tag. bilby_pipe --local needs none.")
    curves = [name for names in listed_paths(settings, "psd_dict").values() for name in names if name != "None"]
    bundled = [name for name in curves if _is_built_in("psd_dict", name) and not Path(name).is_file()]
    if bundled and args.transfer_files:
        yield warning(
            f"HTCondor would try to transfer {bundled[0]} of psd-dict, which is one of bilby's own curves and no file "
            "here. Copy it here or, with a shared file system, transfer nothing.",
            {"transfer-files": "False"},
        )


def model_files(settings: Settings) -> Iterator[IniFinding]:
    args = settings.args
    models = [args.waveform_approximant, args.injection_waveform_approximant if settings.has_injection else None]
    passed = [*settings.mapping("environment_variables"), *(args.getenv or [])]
    if not args.local and any(map(needs_model_file, models)) and "LAL_DATA_PATH" not in passed:
        yield warning(
            f"Queued jobs do not inherit LAL_DATA_PATH, which {next(filter(needs_model_file, models))} needs.",
            {"getenv": f"[{', '.join(filter(None, [*(args.getenv or []), 'LAL_DATA_PATH']))}]"},
        )


RULES = (paths, outdir, simulations, arrival_times, plots, local, slurm, htcondor, model_files)


def _is_built_in(option: str, name: str) -> bool:
    if option == "psd_dict":
        return name == "None" or bool(check_if_psd_is_from_built_in(name))
    return option == "prior_file" and name in Input.get_default_prior_files()
