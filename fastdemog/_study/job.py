"""A study as work that threads, shards or a cluster can share out."""

import hashlib
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastdemog._analyses.base import Analysis
from fastdemog._analyses.basics import record_basics
from fastdemog._engine import packing
from fastdemog._engine.results import Results
from fastdemog._engine.setting import Setting
from fastdemog._engine.simulation import Simulation
from fastdemog._errors import InputError, refuse, warn
from fastdemog._job import LEAF, Layout, Outcome, Partial, Unit
from fastdemog._spec import grid
from fastdemog._study.loading import parse_study
from fastdemog._study.start import caution_about_start
from fastdemog._study.study import Study
from fastdemog._tape.effects import Check
from fastdemog._tape.graph import building
from fastdemog._tape.program import Fault, Program

MOST_VARIANTS = 256
#: Long enough to hide Python's share of a unit, and short enough to lose little to a kill.
_UNIT_NANOSECONDS = 20e6
_UNIT_BYTES = 8 << 20
_SCENARIOS_PER_CHECK = 50_000


@dataclass(frozen=True)
class Variant:
    """The graph of the scenarios that have one structure."""

    simulation: Simulation
    results: Results


class StudyJob:
    """See `Job`. The study must hold its data and its seed."""

    @building()
    def __init__(self, study: Study, closed_form: bool = True) -> None:
        assert study.run.seed is not None
        self.study, self._closed_form, self.seed = study, closed_form, study.run.seed
        self.study_text = study.to_toml()
        anonymous = study.model_copy(update={"run": study.run._with(replicates=1), "title": "", "description": ""})
        self.fingerprint = hashlib.sha256(anonymous.to_toml().encode()).hexdigest()
        self._structural: list[str] = []
        self.variants = self._build_variants()
        self._packing = packing.Packing([variant.results for variant in self.variants.values()])
        kept = () if study.run.keep == "summary" else self._packing.per_replicate
        coordinates = self._packing.coordinates
        self.layout = Layout(
            grid.coordinates(study.grid), study.run.replicates, coordinates, kept, self._packing.per_scenario
        )
        self.programs = {key: self._program(variant) for key, variant in self.variants.items()}
        self.span, self.scenarios_per_unit = self._unit_sizes()

    def __reduce__(self) -> tuple[Any, ...]:
        return job_from_text, (self.study_text, self._closed_form)

    def _build_variants(self) -> dict[int, Variant]:
        """Each variant under the first of its scenarios. Building one shows which axes change its structure."""
        variants: dict[int, Variant] = {}
        strides, sizes = grid.strides(self.study.grid), {name: len(axis) for name, axis in self.study.grid.items()}
        while True:
            offsets = [range(0, sizes[axis] * strides[axis], strides[axis]) for axis in self._structural]
            if math.prod(map(len, offsets)) > MOST_VARIANTS:
                problem = f"the axes {', '.join(self._structural)} make over {MOST_VARIANTS} structures of model"
                raise refuse("grid", problem, "Split the study.")
            for key in map(sum, itertools.product(*offsets)):
                variants[key] = variants.get(key) or self._build(key)
            found = {axis for variant in variants.values() for axis in variant.simulation.setting.structural}
            if found == set(self._structural):
                return variants
            self._structural = sorted(found)

    def _build(self, scenario: int) -> Variant:
        simulation = Simulation(Setting(self.study, scenario, closed_form=self._closed_form))
        results = Results(simulation.graph)
        record_basics(simulation, results)
        for analysis in self.study.analysis.values():
            assert isinstance(analysis, Analysis)
            analysis._build(simulation, results)
        return Variant(simulation, results)

    def _program(self, variant: Variant) -> Program:
        return Program(
            variant.results.graph,
            self._packing.effects(variant.results),
            self._packing.sizes,
            checks=variant.simulation.setting.checks.all,
            replicates=self.layout.replicates,
            has_gaps=self._packing.has_gaps,
        )

    def _unit_sizes(self) -> tuple[int, int]:
        set_up, each = map(max, zip(*(program.nanoseconds() for program in self.programs.values()), strict=True))
        sizes = self._packing.sizes
        row_bytes = 8 * sizes.columns * bool(self.layout.per_replicate)
        scenario_bytes = 8 * (3 * sizes.columns + sizes.tallies + sizes.constants)
        # Every unit repeats the set-up and hands over its reductions, and none should leave lanes idle.
        by_time = max(max(_UNIT_NANOSECONDS, 30 * (set_up + scenario_bytes)) / each, 128 if each < 2e6 else 32)
        span = LEAF << max(int(math.log2(min(by_time, _UNIT_BYTES / max(row_bytes, 1)) / LEAF)), 0)
        scenarios = min(_UNIT_NANOSECONDS / (set_up + each * self.layout.replicates), _UNIT_BYTES / scenario_bytes)
        return span, max(int(scenarios), 1)

    def runs(self, scenarios: range) -> Iterator[tuple[int, range]]:
        """The longest stretches of scenarios that one variant serves, with its key."""
        strides, start = grid.strides(self.study.grid), scenarios.start
        stretch = min((strides[axis] for axis in self._structural), default=scenarios.stop)
        while start < scenarios.stop:
            stop = min((start // stretch + 1) * stretch, scenarios.stop)
            key = sum(start // strides[a] % len(self.study.grid[a]) * strides[a] for a in self._structural)
            yield key, range(start, stop)
            start = stop

    @building()
    def check(self) -> None:
        """Refuse the study if any scenario breaks a rule that can be checked before the run, and give its warnings."""
        for variant in self.variants.values():
            typical = variant.simulation.typical
            typical.dynamics.check_survival(variant.simulation.constants, typical.rates, strictly=False)
            caution_about_start(self.study, variant.simulation)
        if fault := self._first_fault({key: v.simulation.setting.checks.all for key, v in self.variants.items()}):
            raise self._refusal(fault)
        cautions = {key: list(variant.simulation.setting.cautions.all) for key, variant in self.variants.items()}
        said = set()
        while fault := self._first_fault(cautions):
            if fault.place not in said:
                warn(str(self._refusal(fault)))
            said.add(fault.place)
            cautions = {
                key: [check for check in checks if check is not fault.check] for key, checks in cautions.items()
            }

    def _first_fault(self, checks: dict[int, list[Check]]) -> Fault | None:
        programs: dict[int, Program] = {}
        for first in range(0, count := grid.scenario_count(self.study.grid), _SCENARIOS_PER_CHECK):
            for key, scenarios in self.runs(range(first, min(first + _SCENARIOS_PER_CHECK, count))):
                graph = self.variants[key].results.graph
                if early := [check for check in checks[key] if check.instruction.block is graph.scenarios]:
                    programs[key] = programs.get(key) or Program(graph, [], checks=early, replicates=1)
                    try:
                        programs[key].run(scenarios, 0, 0, keep=False)
                    except Fault as fault:
                        return fault
        return None

    def _refusal(self, fault: Fault) -> InputError:
        where = (
            [f"in the scenario {grid.describe_scenario(self.study.grid, fault.scenario)}"] if self.study.grid else []
        )
        where += [] if fault.replicate is None else [f"in replicate {fault.replicate}"]
        where += [] if fault.step is None else [f"at step t = {fault.step}"]
        return refuse(fault.place, fault.problem + (f" ({', '.join(where)})" if where else ""), fault.remedy)

    def compute(self, unit: Unit, cancel: np.ndarray) -> Outcome:
        parts = self._packing.parts() if self.layout.per_replicate else []
        keep = bool(self.layout.per_replicate) and not parts
        try:
            outputs = [
                self.programs[key].run(scenarios, unit.first, unit.count, keep=keep, parts=parts, cancel=cancel)
                for key, scenarios in self.runs(unit.scenarios)
            ]
        except Fault as fault:
            raise self._refusal(fault) from None
        return Outcome(
            _joined(list(map(self._packing.stored, outputs))), _joined(list(map(packing.partial_of, outputs)))
        )

    def merge(self, left: Partial, right: Partial) -> Partial:
        return packing.merge(left, right)

    def finish(self, scenarios: range, partial: Partial) -> dict[str, np.ndarray]:
        return self._packing.finish(scenarios, self.layout.replicates, partial)


def _joined(pieces: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    return pieces[0] if len(pieces) == 1 else {name: np.concatenate([p[name] for p in pieces]) for name in pieces[0]}


def job_from_text(text: str, closed_form: bool = True) -> StudyJob:
    return StudyJob(Study._from(parse_study(text, "the stored study")), closed_form)
