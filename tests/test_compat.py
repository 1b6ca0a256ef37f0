"""Private names of bilby, bilby_pipe and numba: that only `_compat` uses them, and that it is loud when one is gone."""

import ast
import importlib
import inspect
import pkgutil
import re
import sys
from pathlib import Path
from types import SimpleNamespace

import bilby
import pytest

import bilby_phenomx
from bilby_phenomx import _compat
from bilby_phenomx.errors import PhenomXError

PACKAGE = Path(bilby_phenomx.__file__).parent
SOURCES = {path: path.read_text("utf-8") for path in sorted(PACKAGE.rglob("*.py")) if path.name != "_compat.py"}
UPSTREAM = {"bilby", "bilby_pipe", "numba"}
NAMED_TUPLE = {"_asdict", "_field_defaults", "_fields", "_make", "_replace"}
GUARDED = set(re.findall(r'"(_[a-z]\w*)"', inspect.getsource(_compat)))
PUBLIC_NUMBA = re.compile(r"numba(\.(__version__|config|extending|njit|prange|types|u?int\d+|intp|float\d+)(\..*)?)?")


def is_private(name):
    return re.fullmatch(r"_[A-Za-z]\w*", name) is not None


def defined_in(tree):
    """The names that code defines, and the attributes that it sets on `self`."""
    for node in ast.walk(tree):
        match node:
            case ast.FunctionDef(name=name) | ast.ClassDef(name=name) | ast.Name(id=name, ctx=ast.Store()):
                yield name
            case ast.Attribute(value=ast.Name(id="self"), attr=name, ctx=ast.Store()):
                yield name


def foreign_names(tree, ours):
    """Private names that are imported from upstream, or used although no code of ours defines them."""
    for node in ast.walk(tree):
        match node:
            case ast.Import() | ast.ImportFrom():
                for alias in node.names:
                    dotted = f"{node.module}.{alias.name}" if isinstance(node, ast.ImportFrom) else alias.name
                    top, *rest = dotted.split(".")
                    internal = top == "numba" and not PUBLIC_NUMBA.fullmatch(dotted)
                    if internal or (top in UPSTREAM and any(map(is_private, rest))):
                        yield dotted
            case ast.Attribute(value=ast.Name(id="numba")) if not PUBLIC_NUMBA.fullmatch(ast.unparse(node)):
                yield ast.unparse(node)
            case ast.Attribute(value=ast.Name(id="os"), attr="_exit"):
                pass
            case ast.Attribute(value=owner, attr=name) if name in GUARDED and ast.unparse(owner) != "self":
                yield name  # even if a class of ours has the same name
            case (
                ast.Attribute(attr=name)
                | ast.keyword(arg=str(name))
                | ast.Call(func=ast.Name(id="getattr" | "hasattr" | "setattr"), args=[_, ast.Constant(str(name)), *_])
            ) if is_private(name) and name not in ours:
                yield name


def test_no_private_name_is_used_outside_compat():
    trees = {path: ast.parse(text) for path, text in SOURCES.items()}
    ours = NAMED_TUPLE.union(*map(defined_in, trees.values()))
    assert [(path.name, name) for path, tree in trees.items() for name in foreign_names(tree, ours)] == []


@pytest.mark.parametrize(
    "code",
    [
        "from bilby.core.likelihood import _safe_likelihood_call",
        "from numba.core.runtime import rtsys",
        "numba.core.config",
        "self._cache = generator._cache",
        "self._marginalized_parameters.append(key)",
        "getattr(likelihood, '_marginalized_parameters', ())",
        "register_jitable(_nrt=False)",
    ],
)
def test_the_scan_sees_a_private_name(code):
    tree = ast.parse(code)
    assert list(foreign_names(tree, set(defined_in(tree))))


def test_no_class_overrides_a_private_method_by_itself():
    """The scan takes such a method for our own, so it is compared with the real parents."""
    children, wrong = [], []
    for path, text in SOURCES.items():
        for node in ast.parse(text).body:
            if isinstance(node, ast.ClassDef) and node.bases:
                module = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")
                cls = getattr(importlib.import_module(module), node.name)
                parents = [parent for parent in cls.__mro__ if parent.__module__.split(".")[0] in UPSTREAM]
                children += [node.name] * bool(parents)
                private = filter(is_private, defined_in(node))
                wrong += [(node.name, name) for name in private if any(name in vars(parent) for parent in parents)]
    assert "PhenomX" in children
    assert wrong == []


def orphan(*methods):
    """A class with these methods, whose parent has none."""
    return type("Ours", (type("Parent", (), {}),), dict.fromkeys(methods, print))


def enter(manager):
    with manager:
        pass


BLANK = SimpleNamespace()
JOB = "bilby_pipe.data_generation.DataGenerationInput"
# For each accessor: a call, and the name that it must miss. A dotted name is deleted upstream first.
LOSSES = {
    "call_likelihood": (lambda f: f(BLANK, {}, True), "bilby.core.likelihood._safe_likelihood_call"),
    "declare_marginalized": (lambda f: f(BLANK, "phase"), "_marginalized_parameters"),
    "hiding_marginalized": (
        lambda f: enter(f(SimpleNamespace(marginalized_parameters=["phase"]))),
        "_marginalized_parameters",
    ),
    "make_posterior_by": (lambda f: f(BLANK, print), "bilby.core.sampler.run_sampler"),
    "result_entries": (lambda f: f(BLANK, True), "_get_save_data_dictionary"),
    "copy_generator": (lambda f: f(BLANK), "_times_and_frequencies"),
    "forget_last_waveform": (lambda f: f(BLANK), "_cache"),
    "never_reusing_results": (lambda f: f(orphan()), "_check_cached_result"),
    "with_test_run": (lambda f: f(orphan("run_test")), "_run_test"),
    "log_interruption": (lambda f: f(BLANK, 2), "_log_interruption"),
    "listing_packages_by": (lambda f: enter(f(list)), "bilby.core.sampler.env_package_list"),
    "with_own_readers": (lambda f: f(orphan("read_psd", "read_strain", "fetch_open_strain")), "_set_psd_from_file"),
    "stock_read_strain": (lambda f: f(BLANK), f"{JOB}._gwpy_read"),
    "stock_fetch_open_strain": (lambda f: f(BLANK), f"{JOB}._gwpy_fetch_open_data"),
    "analysis_conversion": (lambda f: f(BLANK), "bilby_pipe.input.Input.parameter_conversion"),
    "parser_actions": (lambda f: f(BLANK), "_actions"),
    "attach_cache": (lambda f: f(SimpleNamespace(_cache=BLANK), print, print), "load_overload"),
    "describe_target": (lambda f: f((), BLANK), "codegen"),
    "dump_compiled": (lambda f: f(SimpleNamespace(library=SimpleNamespace(has_dynamic_globals=False))), "_reduce"),
    "load_compiled": (lambda f: f(b"", BLANK), "numba.core.runtime.rtsys"),
}
ACCESSORS = [
    name
    for name, function in inspect.getmembers(_compat, inspect.isfunction)
    if function.__module__ == _compat.__name__ and not name.startswith("_")
]


@pytest.mark.parametrize("accessor", ACCESSORS)
def test_an_accessor_is_loud_when_its_name_is_gone(accessor, monkeypatch):
    call, lost = LOSSES[accessor]
    owner, _, name = lost.rpartition(".")
    if owner:
        importlib.import_module("numba.cpython.hashing")  # while the name is still there
        monkeypatch.delattr(pkgutil.resolve_name(owner), name)
    with pytest.raises(
        PhenomXError, match=rf"relies on \S+\.{name}, which the installed (bilby|bilby_pipe|numba) does"
    ):
        call(getattr(_compat, accessor))


def test_a_run_sampler_that_makes_its_posterior_in_another_way_is_noticed(monkeypatch):
    monkeypatch.setattr(bilby.core.sampler, "run_sampler", lambda result: result.make_posterior())
    with pytest.raises(PhenomXError, match="call of samples_to_posterior"):
        _compat.make_posterior_by(SimpleNamespace(), print)


def test_a_module_that_is_gone_is_as_loud(monkeypatch):
    monkeypatch.setitem(sys.modules, "numba.core.sigutils", None)
    with pytest.raises(PhenomXError, match=r"relies on numba\.core\.sigutils\..*install an earlier numba"):
        _compat.describe_target((), BLANK)


def test_bilby_reads_the_marginalized_parameters_that_we_declare_and_hide():
    likelihood = bilby.core.likelihood.GaussianLikelihood([0.0], [0.0], lambda x: x, sigma=1.0)
    _compat.declare_marginalized(likelihood, "phase")
    with pytest.raises(KeyboardInterrupt), _compat.hiding_marginalized(likelihood):
        assert likelihood.marginalized_parameters == []
        raise KeyboardInterrupt
    assert likelihood.marginalized_parameters == ["phase"]


def test_a_copied_generator_shares_neither_grid_nor_cache():
    def model(frequency_array, size, **kwargs):
        return {"plus": size * kwargs["factor"] * frequency_array}

    stock = bilby.gw.WaveformGenerator(
        1,
        8,
        frequency_domain_source_model=model,
        parameter_conversion=lambda x: (x, []),
        waveform_arguments={"factor": 1},
    )
    stock.frequency_domain_strain({"size": 2.0})
    own = _compat.copy_generator(stock)
    own.duration, own.waveform_arguments = 2, {"factor": 3}
    assert list(own.frequency_domain_strain({"size": 2.0})["plus"][:3]) == [0, 3, 6]
    assert list(stock.frequency_domain_strain({"size": 2.0})["plus"]) == [0, 2, 4, 6, 8]
