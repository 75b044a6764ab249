"""Leslie matrices, at a cost in proportion to the ages.

A `lanes` operand is -1, or 0 for schedules that all lanes share: reading only their first vector spares the cache.
"""

from fastdemog_kernels.abundance import finish_settling
from fastdemog_kernels.compiling import leaf, operation
from fastdemog_kernels.elementary import exp_bounded
from fastdemog_kernels.simd import (
    VECTOR,
    Operands,
    Real,
    at_least,
    at_most,
    fma,
    from_bits,
    load,
    mask_bits,
    real,
    store,
    to_bits,
    where,
)
from fastdemog_kernels.unrolling import add_four, fma_four, four_vectors, if_positive, load_four, store_four

#: A larger shock to survival counts as this, so that the square of its exponential is finite.
LARGEST_SHOCK = 300.0
_LEAST_EXCESS = 1e-100
_RESCALE = 2.0**500


@leaf
def _write_factors(at: Operands, end: int) -> int:
    """exp(-shock), in the oldest age's output, which is the last to be overwritten."""
    factors, shocks = at[at[-2] - 1], at[at[-2]]
    for i in range(0, end, VECTOR):
        store(factors + i, exp_bounded(-at_most(at_least(load(shocks + i), -LARGEST_SHOCK), LARGEST_SHOCK)))
    return factors


@operation
def logit_survival(at: Operands, end: int) -> None:
    """(shocked survival of each age) <- (shock, survival of each age); then `lanes`. Two ages share a division."""
    ages, factors = at[-2], _write_factors(at, end)
    lanes = at[2 * ages + 1]
    for x in range(0, ages, 2):
        y = min(x + 1, ages - 1)
        first_out, second_out, firsts, seconds = at[x], at[y], at[ages + 1 + x], at[ages + 1 + y]
        for i in range(0, end, VECTOR):
            factor, first, second = load(factors + i), load(firsts + (i & lanes)), load(seconds + (i & lanes))
            under_first, under_second = fma(1.0 - first, factor, first), fma(1.0 - second, factor, second)
            inverse = 1.0 / (under_first * under_second)
            store(first_out + i, at_most(first * under_second * inverse, 1.0))
            store(second_out + i, at_most(second * under_first * inverse, 1.0))


@operation
def hazard_survival(at: Operands, end: int) -> None:
    """(shocked survival of each age) <- (shock, log survival of each age); then `lanes`."""
    ages, factors = at[-2], _write_factors(at, end)
    lanes = at[2 * ages + 1]
    for x in range(ages):
        out, logarithms = at[x], at[ages + 1 + x]
        for i in range(0, end, VECTOR):
            logarithm = load(logarithms + (i & lanes)) * load(factors + i)
            store(out + i, where(logarithm < -700.0, 0.0, exp_bounded(logarithm)))


@operation
def leslie_step(at: Operands, end: int) -> None:
    """(next counts) <- (counts, survivals, fecundities, a factor of all fecundities); then the fecundities' `lanes`.

    Survivors of the last age stay in it. There are at least two ages.
    """
    ages = at[-2]
    last, lanes = ages - 1, at[4 * ages + 1]
    for i in range(0, end, VECTOR):
        j = i & lanes
        births = survivors = real(0.0)
        for x in range(last):
            count = load(at[ages + x] + i)
            births = fma(count, load(at[3 * ages + x] + j), births)
            survivors = count * load(at[2 * ages + x] + i)
            store(at[x + 1] + i, survivors)
        count = load(at[ages + last] + i)
        store(at[last] + i, fma(count, load(at[2 * ages + last] + i), survivors))
        store(at[0] + i, fma(count, load(at[3 * ages + last] + j), births) * load(at[4 * ages] + i))


@operation
def settled_leslie_step(at: Operands, end: int) -> None:
    """`leslie_step` and then `abundance.settle`, in one pass. The last total and exponent come before its inputs.

    It goes from the oldest age down, so that each count is read before it is overwritten.
    """
    ages, inputs = at[-2] - 3, at[-2]
    last, counts = ages - 1, inputs + 2
    survivals, fecundities = counts + ages, counts + 2 * ages
    lanes = at[fecundities + ages + 1]
    living, factors = at[inputs], at[fecundities + ages]
    for first in range(0, end, 4 * VECTOR):
        places = i, j, k, m = four_vectors(first, end)
        shared = i & lanes, j & lanes, k & lanes, m & lanes
        alive, nothing = load_four(living, places), (real(0.0), real(0.0), real(0.0), real(0.0))
        oldest = load_four(at[counts + last], places)
        births = fma_four(oldest, load_four(at[fecundities + last], shared), nothing)
        staying, total = fma_four(oldest, load_four(at[survivals + last], places), nothing), nothing
        for x in range(last - 1, -1, -1):
            count = load_four(at[counts + x], places)
            births = fma_four(count, load_four(at[fecundities + x], shared), births)
            survivors = if_positive(alive, fma_four(count, load_four(at[survivals + x], places), staying))
            store_four(at[3 + x], places, survivors)
            staying, total = nothing, add_four(total, survivors)
        births = if_positive(alive, fma_four(births, load_four(factors, places), nothing))
        store_four(at[2], places, births)
        store_four(at[2 + ages], places, add_four(total, births))
    finish_settling(at, end, ages)


@leaf
def _younger(fecundity: Real, survival: Real, older: Real, discount: Real) -> Real:
    """Discounted future offspring, from those of the next age, which may have overflowed."""
    return (fecundity + where(survival > 0.0, survival * older, 0.0)) * discount


@operation
def euler_lotka(at: Operands, end: int) -> None:
    """(eigenvalue, right vector, left vector) <- (survivals, fecundities), scaled as by `eigen.dominant`.

    Bisects the bits of the eigenvalue's excess over the survival in the last class, so nothing cancels however close
    they are. Ages that no newborn can reach do not count towards the eigenvalue.
    """
    ages = at[-1] // 2
    last, right, left, survivals, fecundities = ages - 1, 1, 1 + ages, 1 + 2 * ages, 1 + 3 * ages
    for i in range(0, end, VECTOR):
        staying, oldest = load(at[survivals + last] + i), load(at[fecundities + last] + i)
        base, high = staying, oldest + staying
        for x in range(last):
            base = where(load(at[survivals + x] + i) > 0.0, base, 0.0)
            high += load(at[survivals + x] + i) + load(at[fecundities + x] + i)
        low, high = real(_LEAST_EXCESS), at_least(high, _LEAST_EXCESS)
        for _ in range(63):
            middle = from_bits((to_bits(low) + to_bits(high)) >> 1)
            discount, offspring = 1.0 / (base + middle), oldest / middle
            for x in range(last - 1, -1, -1):
                offspring = _younger(load(at[fecundities + x] + i), load(at[survivals + x] + i), offspring, discount)
            low, high = where(offspring >= 1.0, middle, low), where(offspring >= 1.0, high, middle)
        # Without a root, the population declines more slowly in its last class than it does by renewal.
        renews, value = low > _LEAST_EXCESS, base + low
        discount = 1.0 / value
        gap = where(base > 0.0, low, where(value > staying, value - staying, value))

        share = total = real(1.0)
        store(at[right] + i, share)
        for x in range(1, ages):
            share = share * load(at[survivals + x - 1] + i) / (gap if x == last else value)
            store(at[right + x] + i, share)
            total += share
            if mask_bits(total > _RESCALE):
                scale = where(total > _RESCALE, 1 / _RESCALE, 1.0)
                for y in range(x + 1):
                    store(at[right + y] + i, load(at[right + y] + i) * scale)
                share, total = share * scale, total * scale
        for x in range(ages):
            lingering = real(1.0 if x == last else 0.0)
            store(at[right + x] + i, where(renews | (base == 0.0), load(at[right + x] + i) / total, lingering))

        offspring, reaching = where(renews, oldest / gap, 0.0), real(1.0)
        store(at[left + last] + i, offspring)
        for x in range(last - 1, -1, -1):
            offspring = _younger(load(at[fecundities + x] + i), load(at[survivals + x] + i), offspring, discount)
            reaching *= load(at[survivals + x] + i) * discount
            store(at[left + x] + i, offspring)
        newborn, reaching, overlap = reaching / (1.0 - offspring), real(1.0), real(0.0)
        for x in range(last, -1, -1):
            own = load(at[left + x] + i)
            own = where(renews, own, where(base > 0.0, fma(own, newborn, reaching), 1.0))
            store(at[left + x] + i, own)
            overlap = fma(own, load(at[right + x] + i), overlap)
            reaching *= load(at[survivals + max(x - 1, 0)] + i) * discount
        for x in range(ages):
            store(at[left + x] + i, load(at[left + x] + i) / overlap)
        store(at[0] + i, where(high != high, high, where(renews, value, base)))
