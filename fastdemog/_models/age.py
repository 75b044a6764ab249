"""Leslie models from curves of mortality and fecundity, or from a life table."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeAlias, get_args

from pydantic import model_validator

from fastdemog._errors import refuse, shorten, suggest
from fastdemog._models import age_schedule
from fastdemog._models.age_dynamics import AGE, LARGEST_FECUNDITY, AgeDynamics, Schedule, Shocks, stage_names
from fastdemog._models.age_mortality import Mortality
from fastdemog._models.base import Model
from fastdemog._models.dynamics import Dynamics
from fastdemog._spec.base import Expression, Identifier, Spec, either, located, whole
from fastdemog._spec.environment import ExpressionOrList
from fastdemog._spec.expressions import Objection, names_in
from fastdemog._spec.scope import LabelAxis, Scope
from fastdemog._tape.graph import Node
from fastdemog._tape.tables import choose

MOST_AGE = 1000

_Link = Literal["logit", "hazard"]
_Adults = Literal["by-age", "pooled"]


class _Axis(Spec):
    """The value is the scenario's label on this axis of the grid."""

    axis: Identifier


class _Options(_Axis):
    """The value is the option that has the scenario's label."""

    options: Mapping[Identifier, Any]


class _Mortalities(_Options):
    options: Mapping[Identifier, Mortality]


class _Curves(_Options):
    options: Mapping[Identifier, ExpressionOrList]


def _or_axis(plain: Any, by_axis: type[_Axis]) -> Any:
    return either(lambda v: by_axis if isinstance(v, _Axis) or (isinstance(v, Mapping) and "axis" in v) else plain)


_Curve: TypeAlias = Annotated[
    float | str | Sequence[float | str] | Mapping[str, Any] | _Curves, _or_axis(ExpressionOrList, _Curves)
]
_Age: TypeAlias = Annotated[int, whole(0, MOST_AGE)]


class AgeModel(Model):
    """A Leslie model of the ages 0 to `last_age`.

    Give `mortality` or `survival`, and `fecundity` or `maternity`; or a `life_table`. A curve is an expression of
    `age` and constants, or a list from age 0. These four, `link` and `adults` may instead follow an axis of the grid.
    """

    kind: Literal["age"] = "age"
    #: Left out, it is that of the lists.
    last_age: Annotated[int, whole(1, MOST_AGE)] | None = None
    #: Whether survivors of the last age stay in it, or there are none.
    last_class: Literal["open", "closed"] = "open"
    #: The first age that reproduces. Left out, it is that of the list.
    maturity: _Age | None = None
    #: A `model` and its coefficients, or a `fit`.
    mortality: Annotated[Mortality | _Mortalities | Mapping[str, Any], _or_axis(Mortality, _Mortalities)] | None = None
    #: Of the ages below the mortality's minimum age.
    juvenile_survival: ExpressionOrList | None = None
    #: The chance of living from each age to the next.
    survival: _Curve | None = None
    #: The first row of the matrix: next step's individuals of age 0, for each of this age now.
    fecundity: _Curve | None = None
    #: Births to each individual that reaches this age, with the census just after the births.
    maternity: _Curve | None = None
    #: A file, or its columns.
    life_table: str | Mapping[str, Any] | None = None
    #: Fecundity is scaled so that λ₁ is this without shocks.
    scale_to_growth: Expression | None = None
    #: Expressions of the rates and `age`. A positive shock raises survival on the `link` scale, or log fecundity.
    survival_shock: Expression = 0
    fecundity_shock: Expression = 0
    #: "logit", or "hazard" for a shock that divides the hazard by its exponential.
    link: Annotated[str | _Axis | Mapping[str, str], _or_axis(_Link, _Axis)] = "logit"
    #: "by-age", or "pooled" for one class of all ages from maturity on.
    adults: Annotated[str | _Axis | Mapping[str, str], _or_axis(_Adults, _Axis)] = "by-age"

    @model_validator(mode="after")
    def _complete(self) -> Self:
        for keys in (("mortality", "survival", "life_table"), ("fecundity", "maternity")):
            given = [key for key in keys if getattr(self, key) is not None]
            if len(given) > 1 or (not given and self.life_table is None):
                problem = f"it has {' and '.join(f'`{key}`' for key in given) or f'no `{keys[0]}`'}"
                raise Objection(problem, f"Give one of {', '.join(f'`{key}`' for key in keys)}.")
        if self.life_table is None:
            self._check_ages()
            self._check_mortality()
        return self

    def _check_ages(self) -> None:
        if not 1 <= self._last_age <= MOST_AGE:
            raise Objection(f"the last age is not known to be from 1 to {MOST_AGE:,}", "Give `last_age`.")
        for key, values in self._lists():
            if len(values) != self._last_age + 1:
                problem = f"`{key}` has {len(values)} values, but the ages are 0 to {self._last_age}"
                raise Objection(problem, "Give one for each age.")
        key = self._reproduction
        for curve in self._options(key).values():
            if not isinstance(curve, tuple) and self.maturity is None:
                raise Objection(f"`{key}` is not a list, so it needs `maturity`", "Give the first age that breeds.")
            if isinstance(curve, tuple) and any(value != 0 for value in curve[: self._maturity]):
                problem = f"`{key}` is not 0 at every age below {self._maturity}, the first that can breed"
                raise Objection(problem, "Set those values to 0, or change `maturity`.")
        if self._maturity > self._last_age:
            raise Objection(f"`maturity` is {self.maturity}, beyond the last age", "Lower it, or raise `last_age`.")

    def _check_mortality(self) -> None:
        mortalities = list(self._options("mortality").values())
        if any(mortality.fit is not None for mortality in mortalities):
            return
        first = max((mortality._first_age for mortality in mortalities), default=0)
        if first > self._last_age:
            raise Objection(f"the mortality starts at age {first}, beyond the last age", "Raise `last_age`.")
        given = self.juvenile_survival
        if given is not None and not first:
            raise Objection("`juvenile_survival` is for ages below a mortality's `minimum_age`", "Remove it.")
        if first and (given is None or (isinstance(given, tuple) and len(given) != first)):
            remedy = f"Give `juvenile_survival`: one value, or one for each of the ages 0 to {first - 1}."
            raise Objection(f"the mortality starts at age {first}", remedy)
        if len(lengths := {len(column) for column in self._draws().values()}) > 1 or 0 in lengths:
            raise Objection("the mortality's coefficients have unequal numbers of draws, or none", "Give equally many.")

    @property
    def _reproduction(self) -> str:
        return "fecundity" if self.maternity is None else "maternity"

    def _options(self, key: str) -> dict[str, Any]:
        """What a key can be, by its place in the study."""
        value = getattr(self, key)
        if isinstance(value, _Options):
            return {f"model.{key}.options.{label}": option for label, option in value.options.items()}
        return {} if value is None else {f"model.{key}": value}

    def _lists(self) -> list[tuple[str, tuple[float | str, ...]]]:
        keys = ("survival", self._reproduction)
        return [(key, curve) for key in keys for curve in self._options(key).values() if isinstance(curve, tuple)]

    @property
    def _last_age(self) -> int:
        return self.last_age or next((len(values) - 1 for _, values in self._lists()), 0)

    @property
    def _maturity(self) -> int:
        lists = [values for key, values in self._lists() if key != "survival"]
        listed = min((age for values in lists for age, value in enumerate(values) if value != 0), default=0)
        return max(listed if self.maturity is None else self.maturity, int(self.maternity is not None))

    @property
    def _first_adult(self) -> int:
        """Newborns keep a class of their own."""
        return max(self._maturity, 1)

    def _loaded(self, folder: Path) -> Self:
        mortality, table = self.mortality, self.life_table
        if isinstance(mortality, _Mortalities):
            options = {label: option._loaded(folder) for label, option in mortality.options.items()}
            return self._with(mortality=mortality._with(options=options))
        if isinstance(mortality, Mortality):
            return self._with(mortality=mortality._loaded(folder))
        if table is None:
            return self
        from fastdemog._models.age_table import read_life_table

        source = located(table, folder) if isinstance(table, str) else table
        schedules = read_life_table(source, with_reproduction=getattr(self, self._reproduction) is None)
        return self._from({**dict(self), **schedules, "life_table": None}, "model")

    def _stage_names(self) -> tuple[str, ...]:
        return stage_names(self._first_adult if self.adults == "pooled" else self._last_age)

    def _names(self) -> list[str]:
        return [name for name in names_in(self.survival_shock, self.fecundity_shock) if name != AGE]

    def _draws(self) -> Mapping[str, Sequence[float]]:
        mortalities = self._options("mortality").items()
        return {f"{place}.{name}": draws for place, each in mortalities for name, draws in (each.draws or {}).items()}

    def _bind(self, constants: Scope, rates: Sequence[str]) -> Dynamics:
        if AGE in {*constants.values, *constants.axes, *constants.barred}:
            raise refuse("model", "the study defines 'age', which in an age model is the age", "Rename it.")
        why = "changes through time, and a schedule is constant", "Put it in `survival_shock` or `fecundity_shock`."
        schedule = self._schedule(dataclasses.replace(constants, barred=dict.fromkeys(constants.barred, why)))
        if self._label(constants, "adults", get_args(_Adults)) == "pooled":
            schedule = age_schedule.pooled(schedule, self._first_adult)
        link = self._label(constants, "link", get_args(_Link))
        return AgeDynamics(constants, rates, schedule, Shocks(link, self.survival_shock, self.fecundity_shock))

    def _schedule(self, constants: Scope) -> Schedule:
        ages, zero, key = range(self._last_age + 1), constants.graph.node(0), self._reproduction

        def from_hazard(mortality: Mortality, place: str) -> list[Node]:
            young = _curve(constants, self.juvenile_survival, "model.juvenile_survival", range(mortality._first_age), 1)
            older = mortality._survival(constants, place, self._last_age)
            age_schedule.require_by_age(constants, older, place, 1, len(young))
            return young + older

        if self.mortality is None:
            survival = self._chosen(
                constants, "survival", lambda curve, place: _curve(constants, curve, place, ages, 1)
            )
        else:
            survival = self._chosen(constants, "mortality", from_hazard)
        if self.last_class == "closed":
            survival[-1] = zero
        offspring = [zero] * self._maturity + self._chosen(
            constants,
            key,
            lambda curve, place: _curve(constants, curve, place, ages[self._maturity :], LARGEST_FECUNDITY),
        )
        of_survivors = key == "maternity"
        schedule = Schedule(survival, offspring[1:] + offspring[-1:] if of_survivors else offspring, of_survivors)
        age_schedule.require_reproduction(constants, schedule, f"model.{key}")
        if self.scale_to_growth is not None:
            schedule = age_schedule.scaled(constants, schedule, self.scale_to_growth)
            age_schedule.require_by_age(constants, schedule.offspring, "model.scale_to_growth", LARGEST_FECUNDITY)
        return schedule

    def _axis(self, constants: Scope, key: str, allowed: Sequence[str]) -> LabelAxis:
        name = getattr(self, key).axis
        if name not in constants.axes:
            problem = f"the grid has no axis of labels named {shorten(name)}"
            raise refuse(f"model.{key}.axis", problem, suggest(name, constants.axes))
        for label in (label for label in constants.axes[name].labels if label not in allowed):
            raise refuse(f"grid.{name}", f"{shorten(label)} is not an option of model.{key}", suggest(label, allowed))
        return constants.axes[name]

    def _label(self, constants: Scope, key: str, allowed: Sequence[str]) -> str:
        value = getattr(self, key)
        return value if isinstance(value, str) else self._axis(constants, key, allowed).label()

    def _chosen(self, constants: Scope, key: str, by_age: Callable[[Any, str], list[Node]]) -> list[Node]:
        """The scenario's curve. One tape serves all the options."""
        value = getattr(self, key)
        if not isinstance(value, _Options):
            return by_age(value, f"model.{key}")
        axis = self._axis(constants, key, list(value.options))
        curves = [by_age(value.options[label], f"model.{key}.options.{label}") for label in axis.labels]
        return choose(axis.index, list(zip(*curves, strict=True)))


def _curve(constants: Scope, curve: Any, place: str, ages: range, most: float) -> list[Node]:
    values = [
        constants.extended({AGE: constants.graph.node(age)}).evaluate(
            curve[age] if isinstance(curve, tuple) else curve, place
        )
        for age in ages
    ]
    age_schedule.require_by_age(constants, values, place, most, ages.start)
    return values
