"""Cutting a run into units, in the one order in which results are stored."""

from collections.abc import Iterator
from dataclasses import dataclass

from fastdemog._job import LEAF, Job, Unit
from fastdemog._store import schema

#: Results that are computed and not yet stored, over all threads.
BYTES_IN_FLIGHT = 96 << 20
LARGEST_UNIT_BYTES = 16 << 20
#: Shorter units leave vector lanes idle, which is worth it only to give each worker something to do.
_EFFICIENT_SPAN = 128
#: With this many units each, workers finish at nearly the same time.
_UNITS_PER_WORKER = 8


@dataclass(frozen=True)
class Plan:
    replicates: int
    span: int
    scenarios_per_unit: int

    def units(self, start: int, stop: int) -> Iterator[Unit]:
        """Units that cover the positions from `start` to `stop`, each a node of its scenario's reduction tree."""
        while start < stop:
            scenario, first = divmod(start, self.replicates)
            whole_scenarios = (stop - start) // self.replicates
            if first == 0 and self.replicates <= self.span and whole_scenarios:
                scenarios, count = min(whole_scenarios, self.scenarios_per_unit), self.replicates
            else:
                size = min(self.span, first & -first or self.span)
                while min(size, self.replicates - first) > stop - start:
                    size //= 2
                scenarios, count = 1, min(size, self.replicates - first)
            yield Unit(range(scenario, scenario + scenarios), first, count)
            start += scenarios * count


def make_plan(job: Job, *, work: int, workers: int, unit_bytes: int) -> Plan:
    """Units as large as the job allows, unless memory or the balance of `work` replicates needs smaller ones."""
    replicates = job.layout.replicates
    row_bytes = schema.item_bytes(schema.row_fields(job.layout))
    scenario_bytes = replicates * row_bytes + schema.item_bytes(schema.summary_fields(job.layout))
    balanced = work if workers == 1 else work // (workers * _UNITS_PER_WORKER)
    longest = min(max(balanced, _EFFICIENT_SPAN), unit_bytes // max(row_bytes, 1))
    span = job.span
    while span > LEAF and (min(span, replicates) > longest or -(-work // span) < workers > work // replicates):
        span //= 2
    scenarios = min(job.scenarios_per_unit, balanced // replicates, unit_bytes // max(scenario_bytes, 1))
    return Plan(replicates, span, max(scenarios, 1))
