"""Checking, scaling and pooling the schedules of an age model. None of it depends on the step."""

import dataclasses
import sys
from collections.abc import Sequence

from fastdemog._models.age_dynamics import Schedule, leslie_eigen
from fastdemog._spec.scope import Scope
from fastdemog._tape import functions as fn
from fastdemog._tape.effects import LARGEST
from fastdemog._tape.graph import Node

_TINY = sys.float_info.min


def require_by_age(constants: Scope, values: Sequence[Node], place: str, most: float, first_age: int = 0) -> None:
    def explain(position: int, value: float, _: list[float]) -> tuple[str, str, str]:
        problem = f"it gives {value:.6g} at age {first_age + position}, not a number from 0 to {most:g}"
        return place, problem, "Keep it in that range at every age."

    constants.require(values, 0, most, explain)


def _offspring_of_newborn(schedule: Schedule, growth: Node, in_last_class: Node) -> Node:
    """Discounted by `growth`, given those of an individual in the last class."""
    found = in_last_class
    for p, b in zip(schedule.survival[-2::-1], schedule.fecundity[-2::-1], strict=True):
        found = (b + p * found) / growth
    return found


def require_reproduction(constants: Scope, schedule: Schedule, place: str) -> None:
    problem = "there is no reproduction at any age that a newborn can reach"
    remedy = "Check `maturity`, and that survival to the breeding ages is above 0."
    offspring = _offspring_of_newborn(schedule, constants.graph.node(1), schedule.fecundity[-1])
    constants.require([offspring], _TINY, LARGEST, lambda *_: (place, problem, remedy))


def scaled(constants: Scope, schedule: Schedule, target: float | str) -> Schedule:
    """With the fecundity at which λ₁ is the target: Euler and Lotka's sum is in proportion to it."""
    place = "model.scale_to_growth"
    growth, staying = constants.bounded(target, place, _TINY, LARGEST, "above 0"), schedule.survival[-1]

    def explain(_: int, __: float, given: list[float]) -> tuple[str, str, str]:
        problem = f"λ₁ cannot be {given[0]:.6g}, since {given[1]:.6g} of the last class survive each step"
        return place, problem, 'Raise it, or set last_class = "closed".'

    constants.require([growth - staying], _TINY, LARGEST, explain, [growth, staying])
    total = _offspring_of_newborn(schedule, growth, schedule.fecundity[-1] / (growth - staying))
    problem = "it is too far from 1 for so many ages"
    constants.require([total], 0, LARGEST, lambda *_: (place, problem, "Bring it nearer, or lower `last_age`."))
    return dataclasses.replace(schedule, offspring=[b / total for b in schedule.offspring])


def pooled(schedule: Schedule, first_adult: int) -> Schedule:
    """With one class for all adults, whose rates are their means over the stable structure. That keeps λ₁."""
    weights = leslie_eigen(schedule.survival, schedule.fecundity).right[first_adult:]
    adults, survivors = fn.total(weights), fn.dot(weights, schedule.survival[first_adult:])
    parents = survivors if schedule.of_survivors else adults
    births = fn.dot(weights, schedule.fecundity[first_adult:])
    return Schedule(
        [*schedule.survival[:first_adult], fn.where(adults, fn.minimum(survivors / adults, 1), 0.0)],
        [*schedule.offspring[:first_adult], fn.where(parents, births / parents, 0.0)],
        schedule.of_survivors,
    )
