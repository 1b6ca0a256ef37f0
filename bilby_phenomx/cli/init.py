"""`bilby_phenomx init`: copy a shipped config, or list them."""

import argparse
import re
import shlex
from pathlib import Path
from typing import Any

from bilby_phenomx.cli import status
from bilby_phenomx.errors import InputError


def add_command(commands: Any) -> None:
    parser = commands.add_parser(
        "init",
        help="copy a ready-made ini or prior, or list them",
        description="Copy a ready-made ini into a folder, with its prior and the other files that it names. "
        "Without a name, list them. No file is ever overwritten.",
        allow_abbrev=False,
    )
    parser.add_argument("name", metavar="NAME", nargs="?", help="a name from the list")
    parser.add_argument("folder", metavar="FOLDER", nargs="?", type=Path, default=Path(), help="(default: this one)")
    parser.add_argument(
        "--data-dir",
        metavar="D",
        type=Path,
        help="take GWTC-1's PSDs and calibration envelopes from this folder instead of downloading them, "
        "and GWOSC's HDF5 strain too if it is there",
    )
    parser.set_defaults(command=_init)


def _init(args: argparse.Namespace, unknown: list[str]) -> int:
    if unknown:
        raise InputError(f"Cannot understand {' '.join(unknown)}. Write bilby_phenomx init NAME FOLDER --data-dir D.")
    from bilby_phenomx.data.configs import copy_config, description, shipped_configs

    if args.name is None:
        configs = shipped_configs()
        width = max(map(len, configs))
        for name, path in configs.items():
            print(f"{name:<{width}}  {description(path)}")
        print("\nCopy one with: bilby_phenomx init NAME [FOLDER]")
        return status.DONE

    copy = copy_config(args.name, args.folder, args.data_dir)
    for line in (*(f"Wrote {path}" for path in copy.written), *(f"Kept {path}" for path in copy.kept), *copy.notes):
        print(line)
    if copy.main.suffix == ".prior":
        print(f"\nName it in your ini:\n    prior-file = {copy.main}")
        return status.DONE
    print("\nNext:")
    if args.folder.resolve() != Path.cwd().resolve():
        print(f"    cd {shlex.quote(str(args.folder))}")
    for command in _commands(copy.main):
        print(f"    {command}")
    return status.DONE


def _commands(ini: Path) -> list[str]:
    """Those that the ini's comments give, indented on lines of their own, or else the usual ones."""
    own = re.findall(r"^#  +(bilby_\S+(?: \S+)*)", ini.read_text(encoding="utf-8"), re.MULTILINE)
    return own or [f"bilby_phenomx run {ini.name}    # or: bilby_pipe {ini.name} --local"]
