"""What every public study function does around its own work."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from bilby_phenomx._core import progress
from bilby_phenomx._core.findings import Grade, collecting, texts
from bilby_phenomx._core.seeding import seeded

_Arguments = ParamSpec("_Arguments")
_Study = TypeVar("_Study", bound=Any)


def entry_point(function: Callable[_Arguments, _Study]) -> Callable[_Arguments, _Study]:
    """Log progress, leave the global random generators as they were, and fill the returned dataclass's `warnings`."""

    @functools.wraps(function)
    def study(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Study:
        with progress.step("Working on the study"), seeded(None), collecting() as found:
            made = function(*args, **kwargs)
        return dataclasses.replace(made, warnings=tuple(dict.fromkeys([*texts(found, Grade.WARNING), *made.warnings])))

    return study
