"""What the likelihood knows of a waveform model: the interface `Templates`, and one class for each kind of model."""

from typing import Any

from bilby_phenomx.likelihood.signal.templates.compiled import CompiledTemplates
from bilby_phenomx.likelihood.signal.templates.extended import ExtendedTemplates
from bilby_phenomx.likelihood.signal.templates.generator import GeneratorTemplates
from bilby_phenomx.likelihood.signal.templates.harmonics import HigherModeTemplates, PrecessingTemplates
from bilby_phenomx.likelihood.signal.templates.interface import Templates

# The first class that serves a generator is taken. The last serves any.
KINDS: list[type[Templates]] = [
    CompiledTemplates,
    ExtendedTemplates,
    HigherModeTemplates,
    PrecessingTemplates,
    GeneratorTemplates,
]


def templates_for(generator: Any, interferometers: Any, precessing: bool = False) -> Templates:
    return next(kind for kind in KINDS if kind.serves(generator, precessing))(generator, interferometers)
