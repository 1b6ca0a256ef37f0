"""Hand a study's warnings to its caller as data."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from bilby_phenomx._core.findings import Grade, collecting, texts

_Arguments = ParamSpec("_Arguments")
_Study = TypeVar("_Study", bound=Any)


def with_warnings(function: Callable[_Arguments, _Study]) -> Callable[_Arguments, _Study]:
    """Put what `function` warns of into the field `warnings` of the dataclass that it returns."""

    @functools.wraps(function)
    def study(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Study:
        with collecting() as found:
            made = function(*args, **kwargs)
        return dataclasses.replace(made, warnings=tuple(dict.fromkeys([*texts(found, Grade.WARNING), *made.warnings])))

    return study
