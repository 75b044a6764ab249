"""The ten hazards, and the calling convention that the likelihoods share.

A likelihood is an operation `(layout, work)`. `layout` holds the integers below. `work` is the address of vectors: the
parameters (each group's, then the effects of covariates, then any others), each group's log-likelihood, and scratch.
"""

import numpy as np

from fastdemog_kernels.compiling import kernel, leaf, subroutine
from fastdemog_kernels.elementary import exp_bounded, expm1, log, log1p
from fastdemog_kernels.simd import (
    VECTOR,
    Operands,
    Real,
    at_most,
    call_operation,
    fma,
    load,
    read,
    real,
    store,
    where,
)

EXPONENTIAL, GOMPERTZ, WEIBULL, LOGISTIC = range(4)
#: Slots of a layout. ADDED counts the parameters before the family's own: none; c; or a0, a1 and c. DESIGN is the
#: address of a row of covariates for each pattern. Each likelihood has slots of its own from OWN on.
FAMILY, ADDED, GROUPS, PER_GROUP, EFFECTS, PARAMETERS, DESIGN, OWN = range(8)
#: Bytes of an age and its logarithm, and of a cumulative hazard and its hazard.
AGE, ROW = 16, 2 * VECTOR
#: Differences of larger cumulative hazards are lost to rounding, which could pass for a good fit.
LARGEST_CUMULATIVE_HAZARD = 1e8


@leaf
def _nonzero(rate: Real) -> Real:
    """A rate that may be divided by. The formulas reach their limits at 0 long before 1e-100."""
    return where(abs(rate) < 1e-100, real(1e-100), rate)


@subroutine
def tabulate(family: int, added: int, parameters: int, ages: int, count: int, table: int) -> None:
    """Fill `count` rows of `table`. The logarithm of age 0 must be finite."""
    own = parameters + added * VECTOR
    constant = load(own - VECTOR) if added else real(0.0)
    b0 = load(own)
    b1 = _nonzero(load(own + VECTOR)) if family != EXPONENTIAL else b0
    b2 = _nonzero(load(own + 2 * VECTOR)) if family == LOGISTIC else b0
    level = log(b0) + b0 * log(b1) if family == WEIBULL else exp_bounded(b0)
    over_b0, over_b2, level_over_b1 = 1.0 / b0, 1.0 / b2, level / b1
    a1 = _nonzero(load(parameters + VECTOR)) if added == 3 else b0
    juvenile = exp_bounded(load(parameters))
    juvenile_over_a1 = juvenile / a1
    for index in range(count):
        age = read(ages + index * AGE)
        if family == EXPONENTIAL:
            cumulative, hazard = b0 * age, b0
        elif family == WEIBULL:
            hazard = exp_bounded(fma(b0 - 1.0, read(ages + index * AGE + 8), level))
            cumulative = hazard * age * over_b0
        else:
            # Beyond this exponent a Gompertz hazard has left nobody alive, and a logistic one is on its plateau.
            exponent = at_most(b1 * age, 300.0)
            rise = expm1(exponent)
            cumulative, hazard = level_over_b1 * rise, fma(level, rise, level)
            if family == LOGISTIC:
                frailty = b2 * cumulative
                cumulative, hazard = (log1p(frailty) + (b1 * age - exponent)) * over_b2, hazard / (1.0 + frailty)
            else:
                # However low the level, or a hazard that costs no survival would pass for a perfect fit.
                cumulative = fma(b1 * age - exponent, 1e100, cumulative)
        cumulative, hazard = fma(constant, age, cumulative), hazard + constant
        if added == 3:
            fall = expm1(-a1 * age)
            cumulative, hazard = cumulative - juvenile_over_a1 * fall, hazard + fma(juvenile, fall, juvenile)
        store(table + index * ROW, cumulative)
        store(table + index * ROW + VECTOR, hazard)


@leaf
def hazard_factor(layout: Operands, work: int, pattern: int) -> Real:
    """exp(γᵀz) for one pattern of covariates."""
    effects = work + layout[GROUPS] * layout[PER_GROUP] * VECTOR
    row = layout[DESIGN] + 8 * pattern * layout[EFFECTS]
    total = real(0.0)
    for index in range(layout[EFFECTS]):
        total = fma(load(effects + index * VECTOR), read(row + 8 * index), total)
    return exp_bounded(total)


@leaf
def copy_vectors(source: int, target: int, count: int) -> None:
    for index in range(count):
        store(target + index * VECTOR, load(source + index * VECTOR))


@kernel
def hazard_tables(family: int, added: int, parameters: np.ndarray, ages: np.ndarray, tables: np.ndarray) -> None:
    """`parameters` is (team, parameter, lane), `ages` (age, 2) and `tables` (team, age, 2, lane)."""
    for team in range(len(parameters)):
        own, table = np.int64(parameters[team].ctypes.data), np.int64(tables[team].ctypes.data)
        tabulate(family, added, own, np.int64(ages.ctypes.data), len(ages), table)


@kernel
def evaluate(likelihood: int, layout: int, work: int, parameters: np.ndarray, values: np.ndarray) -> None:
    """`parameters` is (team, parameter, lane) and `values` (team, group, lane)."""
    count = parameters.shape[1]
    for team in range(len(parameters)):
        copy_vectors(np.int64(parameters[team].ctypes.data), work, count)
        call_operation(likelihood, layout, work)
        copy_vectors(work + count * VECTOR, np.int64(values[team].ctypes.data), values.shape[1])
