"""The command line: the only place that prints or exits. Nothing heavy is imported until a command runs."""

import argparse
import importlib
import pkgutil
import sys
from collections.abc import Sequence

from bilby_phenomx import __version__
from bilby_phenomx.cli import status
from bilby_phenomx.errors import InputError, PhenomXError


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    parser = argparse.ArgumentParser(
        prog="bilby_phenomx", description="Fast parameter estimation for binaries of black holes and neutron stars."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for entry in pkgutil.iter_modules(__path__):
        module = importlib.import_module(f".{entry.name}", __name__)
        if hasattr(module, "add_command"):
            module.add_command(commands)
    args, overrides = parser.parse_known_args(argv)
    try:
        return args.command(args, overrides)
    except (PhenomXError, OSError) as error:  # a full disk can also stop a library, such as a sampler at its checkpoint
        print(f"Error: {error}", file=sys.stderr)
        return status.BAD_INPUT if isinstance(error, InputError) else status.FAILED
    except KeyboardInterrupt:
        print("Interrupted. The same command resumes.", file=sys.stderr)
        return status.INTERRUPTED
