"""The direction of imports, and what the quick commands may load."""

import ast
import graphlib
import importlib.util
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

import bilby_phenomx
from bilby_phenomx.likelihood.signal.templates import KINDS

PACKAGE = Path(bilby_phenomx.__file__).parent
COMMON = {"errors", "_core", "_records", "_compat", "__version__"}
# Each part may import those that it points to, and whatever they may.
ARROWS = {
    "cli": {"studies", "report", "recalibration", "export"},
    "recalibration": {"studies"},
    "studies": {"analysis", "report"},
    "export": {"report", "conversion"},
    "pycbc_plugin": {"waveform"},
    "analysis": {"likelihood", "conversion", "sampler", "data"},
    "likelihood": {"source"},
    "source": {"waveform"},
    "conversion": {"waveform"},
    "_records": {"_core"},
    **{part: set() for part in ("waveform", "sampler", "data", "report", "errors", "_core", "_compat", "__init__")},
}
# Within a package, each layer imports only the layers before it. What is not listed comes last.
LAYERS = {
    "likelihood": [
        "columns priors prior_edges spin_features wave_features",
        "placeholders signal stand_in",
        "binning",
        "search",
        "quadrature",
        "extrinsic",
        "data_checks surrogate_inputs",
    ],
    "likelihood/signal": ["band detectors parameters", "calibration templates"],
    "analysis": ["ini", "problem", "inference output", "run", "check event", "reweight"],
    "analysis/event": ["trigger"],
    "recalibration": ["hierarchy joint", "binaries", "spectra", "ansatz", "collocation", "training"],
    "studies": ["signals", "entry_point plots population scores study_ini", "campaigns catalogue mismatches"],
}
HEAVY = {"numpy", "scipy", "numba", "pandas", "matplotlib", "astropy", "bilby", "bilby_pipe", "gwpy", "lal"}
COMMANDS = ["demo", "run", "init", "check", "event", "reweight", "report", "calibrate", "export"]
COMMANDS += ["study injection", "study pp", "study mismatch"]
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
    output = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True, timeout=120
    ).stdout
    return set(output.splitlines()[-1].split())


def test_imports_follow_the_arrows():
    wrong = [
        (path.name, name)
        for path in SOURCES
        for name in imported(path)
        if name.startswith("bilby_phenomx.") and name.split(".")[1] not in reachable(part_of(path)) | COMMON
    ]
    assert wrong == []


@pytest.mark.parametrize("package", LAYERS)
def test_imports_within_a_package_go_one_way(package):
    rank = {name: index for index, layer in enumerate(LAYERS[package]) for name in layer.split()}
    prefix, graph = f"bilby_phenomx.{package.replace('/', '.')}.", {}
    for path in (PACKAGE / package).rglob("*.py"):
        own = path.relative_to(PACKAGE / package).parts[0].removesuffix(".py")
        used = {name.removeprefix(prefix).split(".")[0] for name in imported(path) if name.startswith(prefix)}
        graph.setdefault(own, set()).update(used - {own})
    assert set(rank) <= set(graph)
    last = len(LAYERS[package])
    assert [(a, b) for a, used in graph.items() for b in used if rank.get(b, last) > rank.get(a, last)] == []
    graphlib.TopologicalSorter(graph).prepare()  # raises on a cycle within a layer


def test_only_the_templates_know_which_model_it_is():
    kinds = tuple(f".{kind.__name__}" for kind in KINDS)
    outside = [path for path in SOURCES if path.parent.name != "templates"]
    assert [(path.name, name) for path in outside for name in imported(path) if name.endswith(kinds)] == []
    likelihood = [path for path in outside if part_of(path) == "likelihood"]
    assert [
        path.name for path in likelihood for name in imported(path) if name.startswith("bilby_phenomx.source")
    ] == []


def test_a_class_name_has_one_meaning():
    trees = (ast.parse(path.read_text(encoding="utf-8")) for path in SOURCES)
    names = Counter(node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1 and not name.startswith("_")] == []


def test_the_waveform_needs_only_numpy_scipy_and_numba():
    names = {name.split(".")[0] for path in SOURCES if part_of(path) == "waveform" for name in imported(path)}
    assert names - sys.stdlib_module_names <= {"bilby_phenomx", "numpy", "scipy", "numba"}
    assert loaded_by("import bilby_phenomx.waveform") & HEAVY <= {"numpy", "scipy", "numba"}


def test_the_sampler_knows_nothing_of_gravitational_waves():
    names = {name for path in SOURCES if part_of(path) == "sampler" for name in imported(path)}
    assert [name for name in names if name.startswith(("bilby.gw", "bilby_pipe", "lal", "gwpy"))] == []
    words = re.compile(r"bilby\.gw|IMRPhenom|lal_binary")  # which `import bilby` would let a file reach
    assert [path.name for path in SOURCES if part_of(path) == "sampler" and words.search(path.read_text("utf-8"))] == []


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
