"""Every use of a private name of bilby, bilby_pipe or numba. Each fails loudly if the name is gone.

Those packages are imported only inside the functions, so that this module costs nothing to import.
"""

import importlib
import inspect
import pickle
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from copy import copy, deepcopy
from typing import Any, TypeVar

from bilby_phenomx.errors import PhenomXError

_Class = TypeVar("_Class", bound=type)

# The series of numba whose internals the kernel cache has been tested with. Others get numba's public cache.
TESTED_NUMBA = tuple(f"0.{minor}" for minor in range(60, 69))
# An option of numba's `register_jitable`. numba itself refuses an option that it does not know.
NO_REFERENCE_COUNTS: dict[str, Any] = {"_nrt": False}


def _missing(package: str, name: str) -> PhenomXError:
    return PhenomXError(
        f"bilby_phenomx relies on {name}, which the installed {package} does not have. "
        f"Upgrade bilby_phenomx, or install an earlier {package}."
    )


def _attribute(owner: Any, name: str, package: str) -> Any:
    try:
        return getattr(owner, name)
    except AttributeError:
        raise _missing(package, f"{getattr(owner, '__name__', type(owner).__name__)}.{name}") from None


def _imported(module: str, name: str) -> Any:
    package = module.partition(".")[0]
    try:
        return _attribute(importlib.import_module(module), name, package)
    except ModuleNotFoundError:
        raise _missing(package, f"{module}.{name}") from None


@contextmanager
def _swapped(owner: Any, name: str, value: Any, package: str) -> Iterator[None]:
    original = _attribute(owner, name, package)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, original)


def _override(cls: _Class, package: str, **methods: Callable[..., Any]) -> _Class:
    """Override private methods of the parent. After a rename upstream, a plain override would never be called."""
    for name, method in methods.items():
        _attribute(cls.__mro__[1], name, package)
        setattr(cls, name, method)
    return cls


# bilby


def call_likelihood(likelihood: Any, parameters: Mapping[str, Any], use_ratio: bool) -> Any:
    """Evaluate one point as bilby's samplers do, also if the likelihood takes its parameters as state."""
    return _imported("bilby.core.likelihood", "_safe_likelihood_call")(likelihood, parameters, use_ratio)


def declare_marginalized(likelihood: Any, key: str) -> None:
    """Add `key` to the likelihood's `marginalized_parameters`, which bilby offers no way to set."""
    _attribute(likelihood, "_marginalized_parameters", "bilby").append(key)


@contextmanager
def hiding_marginalized(likelihood: Any) -> Iterator[None]:
    """Keep bilby's generation functions from drawing the likelihood's marginalised parameters again."""
    if not getattr(likelihood, "marginalized_parameters", None):
        yield
        return
    with _swapped(likelihood, "_marginalized_parameters", [], "bilby"):
        yield


def make_posterior_by(result: Any, function: Callable[..., None]) -> None:
    """Make `run_sampler` call `function` in place of this result's `samples_to_posterior`."""
    if "samples_to_posterior" not in inspect.unwrap(_imported("bilby.core.sampler", "run_sampler")).__code__.co_names:
        raise _missing("bilby", "run_sampler's call of samples_to_posterior")
    result.samples_to_posterior = function


def result_entries(result: Any, for_json: bool) -> dict[str, Any]:
    """The dictionary that `Result.save_to_file` writes."""
    entries = _attribute(result, "_get_save_data_dictionary", "bilby")()
    return entries | {"priors": _attribute(result.priors, "_get_json_dict", "bilby")()} if for_json else entries


def copy_generator(generator: Any) -> Any:
    """A shallow copy of a waveform generator, with its own frequency grid and an empty cache."""
    own = copy(generator)
    own._times_and_frequencies = deepcopy(_attribute(generator, "_times_and_frequencies", "bilby"))
    forget_last_waveform(own)
    return own


def forget_last_waveform(generator: Any) -> None:
    """Empty a waveform generator's cache, which does not notice a change of `waveform_arguments`."""
    generator._cache = dict.fromkeys(_attribute(generator, "_cache", "bilby"))


def never_reusing_results(cls: _Class) -> _Class:
    """Decorate a bilby sampler so that it runs even if a result is saved, which bilby reuses whatever its priors."""

    def ignore_saved_result(self: Any, result_class: Any = None) -> None:
        self.cached_result = None

    return _override(cls, "bilby", _check_cached_result=ignore_saved_result)


def with_test_run(cls: _Class) -> _Class:
    """Decorate a bilby sampler so that bilby's test mode calls its `run_test`."""
    return _override(cls, "bilby", _run_test=vars(cls)["run_test"])


def log_interruption(sampler: Any, signum: int | None) -> None:
    """Log bilby's own line about a signal."""
    _attribute(sampler, "_log_interruption", "bilby")(signum)


@contextmanager
def listing_packages_by(function: Callable[..., Any]) -> Iterator[None]:
    """Make `run_sampler` call `function` for its list of the installed packages. This is not thread-safe."""
    with _swapped(importlib.import_module("bilby.core.sampler"), "env_package_list", function, "bilby"):
        yield


# bilby_pipe


def with_own_readers(cls: _Class) -> _Class:
    """Decorate a data generation job so that bilby_pipe reads through these methods of it.

    They are `read_psd(ifo)`, `read_strain(det, channel, start_time, end_time, **kwargs)` and
    `fetch_open_strain(det, start_time, end_time, *args)`.
    """
    own = vars(cls)
    return _override(
        cls,
        "bilby_pipe",
        _set_psd_from_file=own["read_psd"],
        _gwpy_read=own["read_strain"],
        _gwpy_fetch_open_data=own["fetch_open_strain"],
    )


def stock_read_strain(job: Any, *args: Any, **kwargs: Any) -> Any:
    """bilby_pipe's own reader, which `read_strain` overrides."""
    stock = _imported("bilby_pipe.data_generation", "DataGenerationInput")
    return _attribute(stock, "_gwpy_read", "bilby_pipe")(job, *args, **kwargs)


def stock_fetch_open_strain(job: Any, *args: Any) -> Any:
    """bilby_pipe's own download, which `fetch_open_strain` overrides."""
    stock = _imported("bilby_pipe.data_generation", "DataGenerationInput")
    return _attribute(stock, "_gwpy_fetch_open_data", "bilby_pipe")(job, *args)


def analysis_conversion(job: Any) -> Any:
    """The conversion function of the analysis job. A generation job overrides it, and ignores conversion-function."""
    stock = _attribute(_imported("bilby_pipe.input", "Input"), "parameter_conversion", "bilby_pipe")
    return _attribute(stock, "fget", "bilby_pipe")(job)


def parser_actions(parser: Any) -> list[Any]:
    """The `argparse.Action` of every option of bilby_pipe's parser."""
    return list(_attribute(parser, "_actions", "bilby_pipe"))


# numba


def attach_cache(dispatcher: Any, load: Callable[[Any, Any], Any], save: Callable[[Any, Any], None]) -> None:
    """Replace a compiled function's cache by `load(signature, context)` and `save(signature, compiled)`."""
    cache = _attribute(dispatcher, "_cache", "numba")
    for name, function in ("load_overload", load), ("save_overload", save):
        _attribute(cache, name, "numba")
        setattr(cache, name, function)


def describe_target(signature: Any, context: Any) -> tuple[Any, ...]:
    """The argument types and the processor that code is compiled for."""
    arguments, _ = _imported("numba.core.sigutils", "normalize_signature")(signature)
    codegen = _attribute(context, "codegen", "numba")()
    return [str(argument) for argument in arguments], _attribute(codegen, "magic_tuple", "numba")()


def dump_compiled(compiled: Any) -> tuple[bytes, Any] | None:
    """Compiled code as bytes, and its context; or None if the code holds addresses in this process."""
    if _attribute(_attribute(compiled, "library", "numba"), "has_dynamic_globals", "numba"):
        return None
    content = _imported("numba.core.serialize", "dumps")(_attribute(compiled, "_reduce", "numba")())
    return content, _attribute(compiled, "target_context", "numba")


def load_compiled(content: bytes, context: Any) -> Any:
    """The reverse of `dump_compiled`."""
    # These two define the symbols that the code links to, without the slow set-up of the whole compiler.
    _imported("numba.cpython.hashing", "__name__")
    _attribute(_imported("numba.core.runtime", "rtsys"), "initialize", "numba")(context)
    rebuild = _attribute(_imported("numba.core.compiler", "CompileResult"), "_rebuild", "numba")
    return rebuild(context, *pickle.loads(content))
