"""The likelihood of capture–recapture histories, with unknown births and deaths summed out.

With S the survivorship, let R(j) be the chance of living j years beyond the record's entry. A known birth gives
R(j) = S(age + j) / S(age). An unknown one gives R(j) = U(j) / U(0), where U(j) sums S(i + j) over the possible ages i.
An age at which the individual came of age during the study has the weight w q^i, for i missed years at q each; one
at which it did so earlier has q^F, for all the F years of the study before its entry. With V(y) = S(y) + q V(y + 1) and
C(y) = S(y) + C(y + 1), and A possible ages,

    U(j) = w V(j) + q^F (C(j + F) - w V(j + F) - C(j + A)),

so that the double sum over births and deaths costs one pass over ages.
"""

import math

from fastdemog_kernels.compiling import leaf, operation
from fastdemog_kernels.elementary import log, log_positive
from fastdemog_kernels.mortality.hazards import (
    ADDED,
    EFFECTS,
    FAMILY,
    GROUPS,
    LARGEST_CUMULATIVE_HAZARD,
    OWN,
    PARAMETERS,
    PER_GROUP,
    ROW,
    hazard_factor,
    tabulate,
)
from fastdemog_kernels.simd import (
    VECTOR,
    Operands,
    Real,
    at_most,
    fma,
    from_bits,
    load,
    mask_bits,
    read,
    read_integer,
    real,
    store,
    to_bits,
    where,
)

#: AGES is the address of the AGE_COUNT whole ages. YOUNGEST is the age of i = 0, and POSSIBLE_AGES is A. RECRUITS is
#: the address of w. TOTALS is the address of each group's (records, sightings, misses, deaths of known birth, deaths of
#: unknown birth). The last two slots index the chance that a death is recorded among the parameters, or are -1.
AGES, AGE_COUNT, YOUNGEST, POSSIBLE_AGES, RECRUITS, TOTALS, RECORDS, RECOVERY, RECOVERY_UNAGED = range(OWN, OWN + 9)
#: Byte offsets in a record. START is the age at entry, or F if UNAGED. LIVED is the years that it is known to have
#: lived since. Unless it then DIED, its death would have been recordable in any of the next WINDOW years, and after
#: LAG of them each further year is one more missed occasion, up to OCCASIONS. REACH is the largest LIVED + F among
#: the records of this pattern.
PATTERN, UNAGED, START, LIVED, DIED, WINDOW, LAG, OCCASIONS, COPIES, REACH, RECORD = range(0, 88, 8)
#: Ages are left out once survivorship has fallen by this many halvings since the last age known to be reached.
_NEGLIGIBLE = 26.0
_HALVINGS = 1 / math.log(2)
#: Adding this rounds a small number to an integer, which then lies in the low bits.
_ROUNDER = 1.5 * 2.0**52
#: The polynomial through 2**r at seven Chebyshev extrema from -0.5 to 0.5, so that the pieces join.
_POWER = (
    1.0,
    0.6931472253950106,
    0.24022651084117252,
    0.055502973141998896,
    0.00961803078251275,
    0.0013410000965959977,
    0.000154697319758088,
)


@leaf
def _power_of_two(x: Real) -> Real:
    """2**x for x from -1000 to 1000, to eight digits. Most of the time goes here, and all sixteen would double it."""
    rounded = x + _ROUNDER
    r = x - (rounded - _ROUNDER)
    high = fma(r, fma(r, fma(r, _POWER[6], _POWER[5]), _POWER[4]), _POWER[3])
    return from_bits(to_bits(fma(r, fma(r, fma(r, high, _POWER[2]), _POWER[1]), _POWER[0])) + (to_bits(rounded) << 52))


@leaf
def _sum_over_ages(table: int, count: int, reach: int, factor: Real, missed: Real, sums: int) -> int:
    """Fill the rows (V, C) of `sums`. Returns the row from which they are zero, which is the last one filled."""
    rate, start = _HALVINGS * factor, load(table)
    limit = at_most(load(table + reach * ROW) + _NEGLIGIBLE / rate, start + 900.0 / rate)
    end = 0
    while end < count and mask_bits(load(table + end * ROW) < limit):
        end += 4
    end = min(end, count)
    recent, every, offset = real(0.0), real(0.0), rate * start
    store(sums + end * ROW, recent)
    store(sums + end * ROW + VECTOR, every)
    for age in range(end - 1, -1, -1):
        cumulative = load(table + age * ROW)
        # Masking makes each lane's value independent of how far its neighbours need to go.
        alive = where(cumulative < limit, _power_of_two(fma(-rate, cumulative, offset)), 0.0)
        recent, every = fma(missed, recent, alive), every + alive
        store(sums + age * ROW, recent)
        store(sums + age * ROW + VECTOR, every)
    return end


@leaf
def _over_births(sums: int, end: int, year: int, before: int, possible: int, recruits: float, unseen: Real) -> Real:
    """U(year)."""
    earlier = sums + min(year + before, end) * ROW
    older = fma(-recruits, load(earlier), load(earlier + VECTOR)) - load(
        sums + min(year + possible, end) * ROW + VECTOR
    )
    return fma(unseen, older, recruits * load(sums + min(year, end) * ROW))


@operation
def recapture_likelihood(layout: Operands, work: int) -> None:
    values = work + layout[PARAMETERS] * VECTOR
    count, possible, recruits = layout[AGE_COUNT], layout[POSSIBLE_AGES], read(layout[RECRUITS])
    table = values + layout[GROUPS] * VECTOR
    sums = table + count * ROW
    powers = sums + (count + 1) * ROW
    detection = load(work + (layout[GROUPS] * layout[PER_GROUP] + layout[EFFECTS]) * VECTOR)
    missed, power = 1.0 - detection, real(1.0)
    for exponent in range(count - possible):
        store(powers + exponent * VECTOR, power)
        power *= missed
    recovery = load(work + layout[RECOVERY] * VECTOR) if layout[RECOVERY] >= 0 else real(0.0)
    recovery_unaged = load(work + layout[RECOVERY_UNAGED] * VECTOR) if layout[RECOVERY_UNAGED] >= 0 else real(0.0)
    record = layout[RECORDS]
    for group in range(layout[GROUPS]):
        tabulate(layout[FAMILY], layout[ADDED], work + group * layout[PER_GROUP] * VECTOR, layout[AGES], count, table)
        totals, total = layout[TOTALS] + 40 * group, real(0.0)
        for index, chance in enumerate((detection, missed, recovery, recovery_unaged)):
            if read_integer(totals + 8 + 8 * index):
                total = fma(log(chance), float(read_integer(totals + 8 + 8 * index)), total)
        pattern, summed, end, factor = -1, False, 0, real(1.0)
        for _ in range(read_integer(totals)):
            if read_integer(record + PATTERN) != pattern:
                pattern, summed = read_integer(record + PATTERN), False
                factor = hazard_factor(layout, work, pattern)
            start, lived = read_integer(record + START), read_integer(record + LIVED)
            died, window = read_integer(record + DIED), read_integer(record + WINDOW)
            lag, occasions = read_integer(record + LAG), read_integer(record + OCCASIONS)
            # Once the occasions are over, all later deaths are equally likely to go unseen, so one step spans them.
            steps, deaths = min(occasions + lag + 1, window), real(0.0)
            if read_integer(record + UNAGED):
                if not summed:
                    youngest, reach = layout[YOUNGEST], read_integer(record + REACH)
                    end = _sum_over_ages(table + youngest * ROW, count - youngest, reach, factor, missed, sums)
                    summed = True
                unseen = load(powers + start * VECTOR)
                alive = _over_births(sums, end, lived, start, possible, recruits, unseen)
                for step in range(steps):
                    year = lived + (step + 1 if step + 1 < steps else window)
                    still = _over_births(sums, end, year, start, possible, recruits, unseen)
                    deaths = fma(alive - still, load(powers + step * VECTOR), deaths)
                    alive = still
                scale = 1.0 / _over_births(sums, end, 0, start, possible, recruits, unseen)
                known, unrecorded = real(0.0), 1.0 - recovery_unaged
            else:
                last = table + (start + lived) * ROW
                cumulative, alive, scale, rate = load(last), real(1.0), real(1.0), _HALVINGS * factor
                for step in range(steps):
                    later = load(last + (step + 1 if step + 1 < steps else window) * ROW)
                    still = _power_of_two(-at_most(abs(rate * (later - cumulative)), 900.0))
                    deaths = fma(alive - still, load(powers + max(step - lag, 0) * VECTOR), deaths)
                    alive = still
                known = factor * (load(table + start * ROW) - cumulative)
                known, unrecorded = where(cumulative < LARGEST_CUMULATIVE_HAZARD, known, -math.inf), 1.0 - recovery
            chance = deaths if died else fma(deaths, unrecorded, alive * load(powers + occasions * VECTOR))
            chance *= scale
            known = where((chance > 1e-250) & (chance < 2.0), known + log_positive(chance), -math.inf)
            total = fma(known, float(read_integer(record + COPIES)), total)
            record += RECORD
        store(values + group * VECTOR, total)
