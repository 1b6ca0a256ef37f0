"""`bilby_phenomx reweight`: take a result to another waveform model or prior."""

import argparse
from pathlib import Path
from typing import Any

from bilby_phenomx._core import progress
from bilby_phenomx.cli import process
from bilby_phenomx.cli._words import is_verbose, split_names
from bilby_phenomx.cli.run import show
from bilby_phenomx.errors import InputError


def add_command(commands: Any) -> None:
    parser = commands.add_parser(
        "reweight",
        help="take a result to another waveform model or prior",
        usage="bilby_phenomx reweight RESULT [--outdir D] [--waveform-approximant MODEL] [--prior-file FILE] "
        "[--precessing-spins] [--OPTION VALUE ...]",
        description="Weigh the samples of a result of `run` or `event` by another model's exact likelihood, or by "
        "another prior, and report the efficiency and the change in ln B. If too few samples would survive, or the new "
        "prior is wider, the posterior is sampled again. D gets the new result, a corner plot and a report. Further "
        "options of bilby_pipe's may set the model's arguments, the sampler or --request-cpus, but not the data.",
        epilog="Exit status: 0 done, 1 failed, 2 bad input, 3 the result failed a check, 130 interrupted.",
        allow_abbrev=False,
    )
    parser.add_argument_group("RESULT", "a result file, or an output folder that holds one")
    parser.add_argument("--outdir", metavar="D", help="default: reweighted_MODEL, in the result's output folder")
    parser.add_argument("--precessing-spins", action="store_true", help="replace aligned spins by isotropic ones")
    parser.set_defaults(command=_reweight)


def _reweight(args: argparse.Namespace, words: list[str]) -> int:
    names, overrides = split_names(words)
    if len(names) != 1:
        raise InputError(
            f"reweight got {' and '.join(names) or 'no result'}. Give one, as in "
            "`bilby_phenomx reweight outdir/result/LABEL_result.hdf5 --waveform-approximant IMRPhenomXHM`."
        )
    with progress.step("Working"):
        with process.starting(verbose=is_verbose(overrides)):
            from bilby_phenomx.analysis.reweight import reweight_result
            from bilby_phenomx.report.results import result_files

        first, *others = result_files(Path(names[0]))
        if others:
            raise InputError(f"{names[0]} holds {1 + len(others)} results. Name one, such as {first}.")
        overrides += [] if args.outdir is None else ["--outdir", args.outdir]
        return show(reweight_result(first, overrides, precessing_spins=args.precessing_spins), report=True)
