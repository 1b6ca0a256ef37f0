"""The fits across parameter space (Sec. VIII): data in `fits.json`, and one evaluator.

A fit is a sum of ratios of polynomials. The fits share most of their monomials, so they are packed into a program
that forms each monomial once. With every slot an index into `coefficients`, the program reads

    n_products, then (slot, slot) for each: the factors of the next free monomial slot
    for each fit: n_ratios, then a numerator and a denominator for each
    for each polynomial: n_terms, then (coefficient, slot) for each

in two stages: the final spin alone, and then the rest, some of which depend on it.
"""

import functools
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bilby_phenomx._core.jit import kernel_part
from bilby_phenomx._core.types import Real
from bilby_phenomx.waveform import layout as at

_SPIN_SLOTS = {"chi_pn_hat": at.CHI_PN_HAT, "s_tot_hat": at.S_TOT_HAT, "final_spin": at.FINAL_SPIN}


def fit_program(names: Sequence[str | None]) -> Real:
    """Pack the named fits, the final spin first, for `evaluate_fits`. A name of None evaluates to zero."""
    products: list[int] = []
    slots: dict[tuple[int, ...], int] = {(): at.ONE}

    def slot_of(factors: tuple[int, ...]) -> int:
        if len(factors) == 1:
            return factors[0]
        if factors not in slots:
            products.extend((slot_of(factors[:-1]), factors[-1]))
            slots[factors] = at.MONOMIALS + len(products) // 2 - 1
        return slots[factors]

    program: list[float] = []
    for stage in (names[:1], names[1:]):
        done = len(products)
        body: list[float] = []
        for name in stage:
            fit = _fits()[name] if name else {"ratios": []}
            body.append(len(fit["ratios"]))
            for rows in (ratio[part] for ratio in fit["ratios"] for part in ("numerator", "denominator")):
                body.append(len(rows))
                for coefficient, i, j, k, m in rows:
                    spin = _SPIN_SLOTS[fit["spin"]]
                    factors = (at.ETA,) * i + (spin,) * j + (at.CHI_DIFFERENCE,) * k + (at.DELTA,) * m
                    body += [coefficient, slot_of(factors)]
        program += [(len(products) - done) // 2, *products[done:], *body]
    # The kernels check no bounds.
    if len(names) != at.END_OF_FITS - at.FIRST_FIT or max(slots.values()) >= at.N_COEFFICIENTS:
        raise RuntimeError("fits.json does not match the layout of the coefficients. Reinstall bilby_phenomx.")
    return np.array(program, float)


@functools.cache
def _fits() -> dict[str, Any]:
    return json.loads(Path(__file__).with_name("fits.json").read_bytes())["fits"]


@kernel_part
def evaluate_fits(model: Real, c: Real) -> None:
    """Fill the slots of the fits from the slots of their variables."""
    # Unsigned indices spare numba's test for negative ones; the conversion by way of a signed integer is the fast one.
    one, two = np.uint64(1), np.uint64(2)
    p, monomial = np.uint64(at.FIT_PROGRAM), at.MONOMIALS
    for fit in range(at.FIRST_FIT, at.END_OF_FITS):
        if fit <= at.FIRST_FIT + 1:
            for _ in range(int(model[p])):
                c[monomial] = c[np.uint64(int(model[p + one]))] * c[np.uint64(int(model[p + two]))]
                monomial += 1
                p += two
            p += one
        total = numerator = 0.0
        n_polynomials = 2 * int(model[p])
        p += one
        for polynomial in range(n_polynomials):
            value = 0.0
            for _ in range(int(model[p])):
                value += model[p + one] * c[np.uint64(int(model[p + two]))]
                p += two
            p += one
            if polynomial & 1:
                total += numerator / value
            numerator = value
        c[fit] = total
