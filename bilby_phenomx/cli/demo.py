"""`bilby_phenomx demo`: simulate a signal and recover it."""

import argparse
from typing import Any

from bilby_phenomx._core.files import CONFIGS
from bilby_phenomx.cli.run import analyse


def add_command(commands: Any) -> None:
    parser = commands.add_parser(
        "demo",
        help="simulate a signal like GW150914, and recover it",
        description="Simulate a signal like GW150914 in Gaussian noise, analyse it, print the recovered values "
        "beside the true ones, and write a report. It needs no network and no files.",
        allow_abbrev=False,
    )
    parser.add_argument("--outdir", metavar="D", default="outdir_demo", help="the output folder (default: %(default)s)")
    parser.set_defaults(command=_demo)


def _demo(args: argparse.Namespace, overrides: list[str]) -> int:
    # By its full path, or a file of that name in the working directory would be taken.
    prior = ["--prior-file", str(CONFIGS / "GW150914.prior")]
    return analyse(str(CONFIGS / "demo.ini"), [*prior, "--outdir", args.outdir, *overrides], report=True)
