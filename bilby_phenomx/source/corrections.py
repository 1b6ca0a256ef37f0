"""The user's terms in the phase and the amplitude, as one complex factor on the waveform:

h → h · Π (1 + δA(f)) · exp(i Σ [δΦ(f) − δΦ(f_ref)])
"""

import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from bilby_phenomx._core.jit import kernel
from bilby_phenomx._core.messages import as_input_error
from bilby_phenomx._core.types import Complex, Real
from bilby_phenomx.errors import InputError
from bilby_phenomx.source.deviations import Deviation
from bilby_phenomx.waveform import layout as at
from bilby_phenomx.waveform.coefficients import fill_coefficients
from bilby_phenomx.waveform.elementary import sincos

Term = Callable[..., Any]

BINARY_KEYS = ("mass_1", "mass_2", "chi_1", "chi_2")
_DERIVED: dict[str, Callable[[Real, Real, Real, Real], Real]] = {
    "total_mass": lambda m_1, m_2, chi_1, chi_2: m_1 + m_2,
    "chirp_mass": lambda m_1, m_2, chi_1, chi_2: (m_1 * m_2) ** 0.6 / (m_1 + m_2) ** 0.2,
    "mass_ratio": lambda m_1, m_2, chi_1, chi_2: m_2 / m_1,
    "symmetric_mass_ratio": lambda m_1, m_2, chi_1, chi_2: m_1 * m_2 / (m_1 + m_2) ** 2,
    "chi_eff": lambda m_1, m_2, chi_1, chi_2: (m_1 * chi_1 + m_2 * chi_2) / (m_1 + m_2),
}
_INSPIRAL_END = "inspiral_end_frequency"
_REFUSED = {
    **dict.fromkeys(("a_1", "a_2", "tilt_1", "tilt_2", "phi_12", "phi_jl"), "Take the aligned spins chi_1 and chi_2."),
    **dict.fromkeys(
        ("theta_jn", "phase"),
        "The waveform would no longer be one harmonic. Write a source model of your own, for bilby's likelihood.",
    ),
}


class Corrections:
    """Phase and amplitude terms. `keys` are the parameters that they need besides the masses and spins."""

    def __init__(self, phase: Iterable[Term | str] | Term | str, amplitude: Iterable[Term] | Term) -> None:
        phase_terms = [Deviation(term) if isinstance(term, str) else term for term in _listed(phase)]
        self._phase = [(term, _parameters_of(term)) for term in phase_terms]
        self._amplitude = [(term, _parameters_of(term)) for term in _listed(amplitude)]
        terms = [term for term, _ in self._phase + self._amplitude]
        self.names = tuple(map(_name_of, terms))
        for i, term in enumerate(terms):
            if term in terms[:i]:
                raise InputError(f"The correction {self.names[i]} is given twice. List it once.")
        self._needed = dict.fromkeys(key for _, keys in self._phase + self._amplitude for key in keys)
        self.keys = tuple(key for key in self._needed if key not in (*BINARY_KEYS, *_DERIVED, _INSPIRAL_END))

    def factors(self, frequencies_f: Real, values: Mapping[str, Real], model: Real, reference_hz: float) -> Complex:
        """Return the factor, shape (n, f), given `BINARY_KEYS` and `keys` with shape (n,), and a `model_table`."""
        binaries = [values[key] for key in BINARY_KEYS]
        hz = np.append(frequencies_f, reference_hz)
        shape = len(binaries[0]), len(hz)
        # A term may be NaN where there is no signal. The caller refuses a NaN anywhere else.
        with np.errstate(all="ignore"):
            known = {**values, **{key: derive(*binaries) for key, derive in _DERIVED.items() if key in self._needed}}
            if _INSPIRAL_END in self._needed:
                known[_INSPIRAL_END] = _inspiral_ends(model, np.column_stack(binaries))
            phase_nf = np.zeros(shape)
            for term, keys in self._phase:
                phase_nf += _evaluate(term, hz, {key: known[key] for key in keys}, shape)
            factors_nf = _phasors(phase_nf)
            for term, keys in self._amplitude:
                factors_nf *= 1 + _evaluate(term, hz, {key: known[key] for key in keys}, shape)[:, :-1]
        return factors_nf

    def not_finite(self, values: Mapping[str, float]) -> str:
        """The message for a point at which the factor is NaN or infinite."""
        return (
            f"The correction {' or '.join(self.names)} is not finite for {dict(values)}, in the band or at the "
            "reference frequency. Mend the function, or narrow the prior."
        )


def _listed(terms: Any) -> list[Any]:
    return list(terms) if isinstance(terms, Iterable) and not isinstance(terms, str) else [terms]


def _name_of(term: Term) -> str:
    """A name in ASCII, as results need. A `functools.partial` has its function's."""
    term = getattr(term, "func", term)
    return ascii(getattr(term, "__name__", type(term).__name__))[1:-1]


def _parameters_of(term: Term) -> tuple[str, ...]:
    """The arguments after the frequency. One that is keyword-only and has a default is a constant, and is left out."""
    usage = "Pass a function such as term(frequency, chirp_mass, beta), which names each of its parameters."
    with as_input_error(f"The correction {term!r} has no signature", usage):
        arguments = list(inspect.signature(term).parameters.values())
    unnamed = any(each.kind not in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY) for each in arguments[1:])
    if not arguments or unnamed or arguments[0].kind > inspect.Parameter.POSITIONAL_OR_KEYWORD:
        raise InputError(f"The correction {_name_of(term)} has the arguments {inspect.signature(term)}. {usage}")
    keys = [each.name for each in arguments[1:] if each.kind is not each.KEYWORD_ONLY or each.default is each.empty]
    for key in keys:
        if key in _REFUSED:
            raise InputError(f"The correction {_name_of(term)} cannot depend on {key}. {_REFUSED[key]}")
    return tuple(keys)


def _evaluate(term: Term, frequencies_f: Real, values: Mapping[str, Real], shape: tuple[int, int]) -> Real:
    """Call a term with copies, which it may change, of the frequencies, shape (f,), and the parameters, (n, 1)."""
    remedy = "It must work on whole arrays: frequencies of shape (f,) and parameters of shape (n, 1)."
    with as_input_error(f"The correction {_name_of(term)} failed", remedy):
        result = term(frequencies_f.copy(), **{key: value[:, None].copy() for key, value in values.items()})
        result = np.broadcast_to(result, shape)
    if result.dtype.kind not in "fiu":
        raise InputError(
            f"The correction {_name_of(term)} returned values of the type {result.dtype}. Return real numbers: a "
            "phase in radians, or a fractional change of the amplitude, and not a complex factor."
        )
    return result


@kernel
def _phasors(phase_nf: Real) -> Complex:
    """Return exp(i[Φ(f) − Φ(f_ref)]), where the last column is the reference's, and is dropped."""
    phasors_nf = np.empty((len(phase_nf), phase_nf.shape[1] - 1), np.complex128)
    for n in range(len(phase_nf)):
        reference = phase_nf[n, -1]
        for i in range(np.uint64(phasors_nf.shape[1])):
            sine, cosine = sincos(phase_nf[n, i] - reference)
            phasors_nf[n, i] = complex(cosine, sine)
    return phasors_nf


@kernel
def _inspiral_ends(model: Real, binaries_n: Real) -> Real:
    """Return where the inspiral phase joins the intermediate one, in Hz; NaN outside the domain."""
    c, ends_n = np.empty(at.N_COEFFICIENTS), np.empty(len(binaries_n))
    for n, binary in enumerate(binaries_n):
        valid = fill_coefficients(model, binary[0], binary[1], binary[2], binary[3], 20.0, c)  # any reference serves
        ends_n[n] = c[at.F_LOW_JOIN] / c[at.MASS_SECONDS] if valid else math.nan
    return ends_n
