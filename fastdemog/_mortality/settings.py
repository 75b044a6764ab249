"""The options of a fit, checked before any records are read."""

import numbers
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from fastdemog._errors import refuse, shorten, suggest
from fastdemog._execution.resources import usable_cores
from fastdemog._mortality.dates import DATE_ORDERS
from fastdemog._mortality.families import MODELS


def _names(option: str, given: str | Sequence[str]) -> list[str]:
    names = [name.strip() for name in given.split(",")] if isinstance(given, str) else given
    if not isinstance(names, Sequence) or not all(isinstance(name, str) and name for name in names):
        raise refuse(option, f"{shorten(given)} is not a list of names", "Separate the names with commas.")
    return list(dict.fromkeys(names))


def _check_number(option: str, value: object, low: float, high: float, *, whole: bool = False) -> None:
    is_number = isinstance(value, numbers.Integral if whole else numbers.Real) and not isinstance(value, bool)
    if not (is_number and isinstance(value, numbers.Real) and not value < low and value <= high):
        problem = f"{shorten(value)} is not a {'whole ' if whole else ''}number from {low:,} to {high:,}"
        raise refuse(option, problem, "Give one, or leave it out.")


def chosen_models(models: str | Sequence[str] | None) -> list[str]:
    names = list(MODELS) if models is None else list(dict.fromkeys(name.lower() for name in _names("models", models)))
    if not names:
        raise refuse("models", "the list is empty", "Leave it out to fit all ten.")
    for name in names:
        if name not in MODELS:
            raise refuse("models", f"there is no model {shorten(name)}", suggest(name, MODELS))
    return names


def chosen_seed(seed: int | None) -> int:
    if seed is None:
        return secrets.randbelow(2**31)
    _check_number("seed", seed, 0, 2**63 - 1, whole=True)
    return int(seed)


def chosen_threads(threads: int | None) -> int:
    if threads is None:
        return usable_cores()
    _check_number("threads", threads, 1, 4096, whole=True)
    return int(threads)


@dataclass
class Settings:
    """With the records and the seed, these decide the result."""

    models: list[str]
    by: str | None
    covariates: str | Sequence[str]
    reference: Mapping[str, str]
    minimum_age: float
    date_order: str | None
    marked_at_birth: bool | None
    prior_scale: float
    draws: int

    def __post_init__(self) -> None:
        self.covariates = _names("covariates", self.covariates)
        if not isinstance(self.by, str | None):
            raise refuse("by", f"{shorten(self.by)} is not a column's name", "Name one column.")
        if not isinstance(self.reference, Mapping):
            raise refuse("reference", f"{shorten(self.reference)} is not a mapping", "Write it as {'sex': 'male'}.")
        if self.date_order not in (None, *DATE_ORDERS):
            problem = f"{shorten(self.date_order)} is not an order"
            raise refuse("date_order", problem, suggest(str(self.date_order), DATE_ORDERS))
        if self.marked_at_birth not in (None, True, False):
            raise refuse("marked_at_birth", f"{shorten(self.marked_at_birth)} is not True or False", "Give either.")
        _check_number("minimum_age", self.minimum_age, 0, 1_000_000)
        _check_number("prior_scale", self.prior_scale, 0.1, 1000)
        _check_number("draws", self.draws, 800, 200_000, whole=True)
        self.reference = {str(name): str(level) for name, level in self.reference.items()}
        self.minimum_age, self.prior_scale = float(self.minimum_age), float(self.prior_scale)
        self.marked_at_birth = None if self.marked_at_birth is None else bool(self.marked_at_birth)
        self.draws = int(self.draws)
