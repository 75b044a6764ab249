"""All of a study that decides what happens in a replicate."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from fastdemog._errors import refuse, shorten
from fastdemog._models import AnyModel
from fastdemog._spec.base import Identifier, Spec
from fastdemog._spec.environment import (
    Catastrophe,
    Correlation,
    Definition,
    Posterior,
    Regime,
    Table,
    Yearly,
    names_needed,
)
from fastdemog._spec.expressions import names_in
from fastdemog._spec.grid import Grid
from fastdemog._spec.run import Run
from fastdemog._spec.table_files import load_tables

TIME, TOTAL = "t", "N"


class Design(Spec):
    title: str = ""
    description: str = ""
    model: AnyModel
    parameters: Mapping[Identifier, Definition] = {}
    posterior: Posterior | None = None
    grid: Grid = {}
    rates: Mapping[Identifier, Definition] = {}
    tables: Mapping[Identifier, Table] = {}
    correlations: Sequence[Correlation] = ()
    regimes: Sequence[Regime] = ()
    catastrophes: Mapping[Identifier, Catastrophe] = {}
    run: Run = Run.model_construct()

    def _with(self, **changes: Any) -> Self:
        """Each part is checked on its own, so those that stay, which may hold millions of numbers, are passed over."""
        checked = self._from({"model": self.model, **changes})
        return self.model_copy(update={key: getattr(checked, key) for key in changes})

    def _loaded(self, folder: Path) -> Self:
        """The same study, with the contents of its files in it."""
        posterior = self.posterior and self.posterior._loaded(folder)
        loaded = self._with(model=self.model._loaded(folder), posterior=posterior)
        if all(table.file is None for table in self.tables.values()):
            return loaded
        defined = {**dict.fromkeys([TIME, TOTAL, *loaded.model._stage_names()], ""), **loaded._definitions()}
        return loaded._with(tables=load_tables(self.tables, folder, loaded._names_used(), defined))

    def _yearly(self) -> list[Yearly]:
        found = [
            Yearly(f"tables.{name}", table, [str(k + 1) for k in range(len(next(iter(columns.values()))))], columns)
            for name, table in self.tables.items()
            if (columns := table.columns)
        ]
        return found if (own := self.model._yearly()) is None else [own, *found]

    def _names_used(self) -> list[str]:
        definitions = [*self.rates.values(), *(d for regime in self.regimes for d in regime.rates.values())]
        expressions: list[float | str | None] = [self.run.ceiling]
        for event in self.catastrophes.values():
            expressions += [event.probability, *event.rates.values()]
        for yearly in self._yearly():
            expressions += [value for column in yearly.columns.values() for value in column if isinstance(value, str)]
        names = [name for definition in definitions for name in names_needed(definition)]
        return list(dict.fromkeys([*self.model._names(), *names, *names_in(*expressions)]))

    def _constant_definitions(self) -> list[tuple[str, str]]:
        """Each constant and where it is defined. A label of a grid axis may override a parameter."""
        found = [(name, "parameters") for name in self.parameters]
        for axis, values in self.grid.items():
            found.append((axis, "grid"))
            names = [name for option in values.values() for name in option] if isinstance(values, Mapping) else []
            found += [(name, f"grid.{axis}") for name in dict.fromkeys(names) if name not in self.parameters]
        found += [(name, "posterior") for name in (self.posterior and self.posterior.draws) or {}]
        return found + [(name, "model") for name in self.model._draws()]

    def _definitions(self) -> dict[str, str]:
        """Where each name is defined. Refuses one that has two meanings."""
        found = [*self._constant_definitions(), *((name, "rates") for name in self.rates)]
        found += [(name, yearly.place) for yearly in self._yearly() for name in yearly.columns]
        found += [(name, "catastrophes") for name in self.catastrophes]
        places = {TIME: "", TOTAL: ""}
        for name, place in found:
            if name in places:
                meaning = {TIME: "the step", TOTAL: "total abundance"}.get(name, f"defined under {places[name]} too")
                raise refuse(f"{place}.{name}", f"{shorten(name)} is {meaning}", "Give each name one meaning.")
            places[name] = place
        clashing = [stage for stage in self.model._stage_names() if stage in places]
        if stage := next((stage for stage in clashing if stage in self._names_used()), None):
            other = f"defined under {places[stage]}" if places[stage] else "the step or total abundance"
            problem = f"in an expression, {shorten(stage)} could be a stage's abundance, but is also {other}"
            raise refuse("model.stages", problem, "Rename one of them.")
        return {name: place for name, place in places.items() if place}

    def _rate_names(self) -> list[str]:
        """The names in the projection that are not constants: those under [rates] in their order, then the others."""
        constants = {name for name, _ in self._constant_definitions()}
        used = dict.fromkeys(name for name in self.model._names() if name not in constants)
        return list(dict.fromkeys([*(name for name in self.rates if name in used), *used]))
