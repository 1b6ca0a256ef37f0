"""The direction of imports, and what the quick commands may load."""

import ast
import importlib.util
import subprocess
import sys
from pathlib import Path

import pytest

import bilby_phenomx

PACKAGE = Path(bilby_phenomx.__file__).parent
COMMON = {"errors", "_core", "_records", "_compat", "__version__"}
# Each part may import those that it points to, and whatever they may.
ARROWS = {
    "cli": {"studies", "report"},
    "studies": {"analysis", "report"},
    "analysis": {"likelihood", "conversion", "sampler", "data"},
    "likelihood": {"source"},
    "source": {"waveform"},
    "conversion": {"waveform"},
    **{
        part: set()
        for part in (
            "waveform",
            "sampler",
            "data",
            "report",
            "errors",
            "_core",
            "_records",
            "_compat",
            "__init__",
        )
    },
}
HEAVY = {"numpy", "scipy", "numba", "pandas", "matplotlib", "astropy", "bilby", "bilby_pipe", "gwpy", "lal"}
COMMANDS = ["demo", "run", "init", "check", "event", "report", "study injection", "study pp", "study mismatch"]
SOURCES = sorted(PACKAGE.rglob("*.py"))


def part_of(path):
    return path.relative_to(PACKAGE).parts[0].removesuffix(".py")


def imported(path):
    """The full dotted name of everything that a file imports, inside functions too."""
    package = ".".join(path.relative_to(PACKAGE.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def reachable(part):
    return {part}.union(*map(reachable, ARROWS[part]))


def loaded_by(code):
    script = f"import sys, contextlib\nwith contextlib.suppress(SystemExit):\n {code}\nprint(*sys.modules)"
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    return set(output.splitlines()[-1].split())


def test_imports_follow_the_arrows():
    wrong = [
        (path.name, name)
        for path in SOURCES
        for name in imported(path)
        if name.startswith("bilby_phenomx.") and name.split(".")[1] not in reachable(part_of(path)) | COMMON
    ]
    assert wrong == []


def test_the_waveform_needs_only_numpy_scipy_and_numba():
    names = {name.split(".")[0] for path in SOURCES if part_of(path) == "waveform" for name in imported(path)}
    assert names - sys.stdlib_module_names <= {"bilby_phenomx", "numpy", "scipy", "numba"}
    assert loaded_by("import bilby_phenomx.waveform") & HEAVY <= {"numpy", "scipy", "numba"}


def test_the_sampler_knows_nothing_of_gravitational_waves():
    names = {name for path in SOURCES if part_of(path) == "sampler" for name in imported(path)}
    assert [name for name in names if name.startswith(("bilby.gw", "bilby_pipe", "lal", "gwpy"))] == []


def test_only_the_command_line_prints():
    calls = [
        (path.name, node.lineno)
        for path in SOURCES
        if part_of(path) != "cli"
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "print"
    ]
    assert calls == []


@pytest.mark.parametrize("words", [["--help"], ["--version"], *([*name.split(), "--help"] for name in COMMANDS)])
def test_help_loads_nothing_heavy(words):
    loaded = loaded_by(f"import bilby_phenomx.cli; bilby_phenomx.cli.main({words})")
    assert "bilby_phenomx.cli" in loaded
    assert loaded & HEAVY == set()
