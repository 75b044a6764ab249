"""Leslie matrices, at a cost in proportion to the ages.

A `lanes` operand is -1, or 0 for schedules that all lanes share: reading only their first vector spares the cache.
"""

from fastdemog_kernels.abundance import shift_of, whole_shift
from fastdemog_kernels.compiling import leaf, operation
from fastdemog_kernels.elementary import exp_bounded, power_of_two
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

#: A larger shock to survival counts as this, so that the square of its exponential is finite.
LARGEST_SHOCK = 300.0
_LEAST_EXCESS = 1e-100
_RESCALE = 2.0**500


@leaf
def _factor(shock: Real) -> Real:
    return exp_bounded(-at_most(at_least(shock, -LARGEST_SHOCK), LARGEST_SHOCK))


@operation
def logit_survival(at: Operands, end: int) -> None:
    """(shocked survival of each age) <- (shock, survival of each age); then `lanes`. Two ages share a division."""
    ages = at[-2]
    lanes = at[2 * ages + 1]
    for i in range(0, end, VECTOR):
        factor, j = _factor(load(at[ages] + i)), i & lanes
        for x in range(0, ages, 2):
            y = min(x + 1, ages - 1)
            first, second = load(at[ages + 1 + x] + j), load(at[ages + 1 + y] + j)
            under_first, under_second = fma(1.0 - first, factor, first), fma(1.0 - second, factor, second)
            inverse = 1.0 / (under_first * under_second)
            store(at[x] + i, at_most(first * under_second * inverse, 1.0))
            store(at[y] + i, at_most(second * under_first * inverse, 1.0))


@operation
def hazard_survival(at: Operands, end: int) -> None:
    """(shocked survival of each age) <- (shock, log survival of each age); then `lanes`."""
    ages = at[-2]
    lanes = at[2 * ages + 1]
    for i in range(0, end, VECTOR):
        factor, j = _factor(load(at[ages] + i)), i & lanes
        for x in range(ages):
            logarithm = load(at[ages + 1 + x] + j) * factor
            store(at[x] + i, where(logarithm < -700.0, 0.0, exp_bounded(logarithm)))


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
    for i in range(0, end, VECTOR):
        alive, exponent, j = load(at[inputs] + i) > 0.0, load(at[inputs + 1] + i), i & lanes
        oldest, count = load(at[counts + last] + i), load(at[counts + last - 1] + i)
        births = fma(count, load(at[fecundities + last - 1] + j), oldest * load(at[fecundities + last] + j))
        total = fma(oldest, load(at[survivals + last] + i), count * load(at[survivals + last - 1] + i))
        store(at[2 + last] + i, total)
        for x in range(last - 2, -1, -1):
            count = load(at[counts + x] + i)
            births = fma(count, load(at[fecundities + x] + j), births)
            survivors = count * load(at[survivals + x] + i)
            store(at[3 + x] + i, survivors)
            total += survivors
        births *= load(at[fecundities + ages] + i)
        store(at[2] + i, births)
        total = where(alive, total + births, 0.0)
        store(at[2 + ages] + i, total)
        shift = shift_of(total, exponent)
        if mask_bits((shift != 0.0) | ~alive):
            shift = whole_shift(total, exponent, shift)
            factor = power_of_two(-shift)
            for x in range(ages):
                store(at[2 + x] + i, where(alive, load(at[2 + x] + i) * factor, 0.0))
            total, exponent = total * factor, exponent + shift
        store(at[0] + i, total)
        store(at[1] + i, exponent)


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
