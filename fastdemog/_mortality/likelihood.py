"""Records laid out in memory for the compiled likelihoods."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastdemog._mortality.families import MODELS, family_of
from fastdemog._mortality.histories import Histories
from fastdemog._mortality.lives import Lives
from fastdemog._mortality.records import Records
from fastdemog_kernels.mortality import hazards
from fastdemog_kernels.mortality.census import census_likelihood
from fastdemog_kernels.mortality.recapture import recapture_likelihood
from fastdemog_kernels.simd import LANES, VECTOR

Array = NDArray[np.float64]
_FAMILY_CODES = {
    "exponential": hazards.EXPONENTIAL,
    "gompertz": hazards.GOMPERTZ,
    "weibull": hazards.WEIBULL,
    "logistic": hazards.LOGISTIC,
}
#: Nodes in a segment of census records, whose table then takes at most 64 KiB.
_SEGMENT = 256


def in_teams(rows: Array) -> Array:
    """(set, value) as (team, value, lane). The last team is filled up with repeats."""
    return np.ascontiguousarray(np.resize(rows, (-(-len(rows) // LANES), LANES, rows.shape[1])).transpose(0, 2, 1))


def in_rows(teams: Array) -> Array:
    """(team, value, lane) as (set, value)."""
    return teams.transpose(0, 2, 1).reshape(-1, teams.shape[1])


def _model_codes(model: str) -> tuple[int, int]:
    return _FAMILY_CODES[family_of(model)], MODELS[model].index("b0")


def _with_logarithms(ages: Array) -> Array:
    return np.column_stack([ages, np.log(ages, out=np.full(len(ages), -1e300), where=ages > 0)])


def hazard_curves(model: str, parameters: Array, ages: Array) -> tuple[Array, Array]:
    """The cumulative hazard and the hazard as (set, age), for `parameters` as (set, parameter)."""
    teams = in_teams(parameters)
    tables = np.empty((len(teams), len(ages), 2, LANES))
    hazards.hazard_tables(*_model_codes(model), teams, _with_logarithms(ages), tables)
    cumulative, hazard = (in_rows(tables[:, :, part])[: len(parameters)] for part in range(2))
    return cumulative, hazard


@dataclass(frozen=True)
class Packed:
    """Records as one likelihood reads them, whatever the model. `slots` are those of its own in the layout."""

    address: Callable[[], int]
    groups: int
    design: Array
    #: The names of the probabilities that follow the effects of covariates among the parameters.
    probabilities: list[str]
    slots: Callable[[int], list[int | np.ndarray]]
    scratch: int


class Likelihood:
    """The log-likelihood of one model. Parameters are each group's in turn, the effects, then the probabilities."""

    def __init__(self, packed: Packed, model: str) -> None:
        per_group, effects = len(MODELS[model]), packed.design.shape[1]
        self.groups = packed.groups
        self.size = packed.groups * per_group + effects + len(packed.probabilities)
        self.address = packed.address()
        self._vectors = self.size + packed.groups + packed.scratch
        common = [*_model_codes(model), packed.groups, per_group, effects, self.size, packed.design]
        # The layout holds only the addresses of these arrays, so they are kept here.
        self._slots = [*common, *packed.slots(packed.groups * per_group + effects)]
        self.layout = np.array([s.ctypes.data if isinstance(s, np.ndarray) else s for s in self._slots], np.int64)

    def workspace(self) -> Array:
        """Memory for one thread, aligned so that no vector straddles two cache lines."""
        memory = np.zeros((self._vectors + 1) * LANES)
        return memory[-memory.ctypes.data % VECTOR // 8 :]

    def __call__(self, parameters: Array) -> Array:
        """One value for each row of `parameters`; -inf where the records are impossible."""
        teams, work = in_teams(parameters), self.workspace()
        values = np.empty((len(teams), self.groups, LANES))
        hazards.evaluate(self.address, self.layout.ctypes.data, work.ctypes.data, teams, values)
        values[~np.isfinite(values)] = -np.inf
        return in_rows(values).sum(axis=1)[: len(parameters)]


def pack(records: Records) -> Packed:
    design, pattern = np.unique(records.design, axis=0, return_inverse=True)
    design, keys = np.ascontiguousarray(design), [records.group, pattern.ravel()]
    if isinstance(records.observations, Lives):
        return _pack_lives(records.observations, keys, design, len(records.groups))
    return _pack_histories(records.observations, keys, design, len(records.groups))


def _birth_nodes(entry: Array, leaving: Array, older: Array, younger: Array) -> tuple[NDArray[np.intp], Array, Array]:
    """Gauss–Legendre nodes over each record's uncertain age: the record of each, its shift in age and its weight."""
    width = older + younger
    owners, shifts, weights = (
        [np.flatnonzero(width == 0)],
        [np.zeros((width == 0).sum())],
        [np.ones((width == 0).sum())],
    )
    # The integrand has a corner where the entry passes the minimum age, so each side gets nodes of its own.
    corner = np.clip(-entry, -younger, older)
    for low, high in ((-younger, corner), (corner, older)):
        # Hazards change over a fraction of a typical life, and fastest near age 0.
        nearest = np.where(entry + high > 0, entry + low, leaving + low)
        relative = (high - low) / np.clip(nearest, 1e-9, np.mean(leaving))
        orders = np.select([high <= low, relative < 0.1, relative < 0.5, relative < 2], [0, 3, 5, 8], 16)
        for order in np.unique(orders[orders > 0]):
            chosen = np.flatnonzero(orders == order)
            nodes, shares = np.polynomial.legendre.leggauss(order)
            half = (high - low)[chosen, None] / 2
            owners.append(np.repeat(chosen, order))
            shifts.append((low[chosen, None] + half * (nodes + 1)).ravel())
            weights.append((half * shares / width[chosen, None]).ravel())
    by_record = np.argsort(np.concatenate(owners), kind="stable")
    return np.concatenate(owners)[by_record], np.concatenate(shifts)[by_record], np.concatenate(weights)[by_record]


def _pack_lives(lives: Lives, keys: list[NDArray[np.intp]], design: Array, groups: int) -> Packed:
    columns = np.column_stack([*keys, lives.died, lives.entry, lives.exit, lives.older, lives.younger])
    distinct, copies = np.unique(columns, axis=0, return_counts=True)
    group, pattern, died, entry, leaving, older, younger = distinct.T
    owner, shift, weights = _birth_nodes(entry, leaving, older, younger)
    node_ages = np.maximum(np.column_stack([entry[owner] + shift, leaving[owner] + shift]), 0)
    counts = np.bincount(owner)
    first_node = np.concatenate([[0], counts.cumsum()])
    starts = np.flatnonzero(np.diff(group, prepend=-1) + np.diff(first_node[:-1] // _SEGMENT, prepend=0))
    segments, ages, nodes = [], [], []
    for start, stop in zip(starts, [*starts[1:], len(distinct)], strict=True):
        own, positions = np.unique(node_ages[first_node[start] : first_node[stop]], return_inverse=True)
        segments.append((group[start], len(own), stop - start))
        ages.append(own)
        nodes.append(positions.ravel())
    slots: list[int | np.ndarray] = [
        len(segments),
        np.array(segments, np.int64),
        _with_logarithms(np.concatenate(ages)),
        np.column_stack([pattern, died, counts, copies]).astype(np.int64, order="C"),
        np.concatenate(nodes).astype(np.int64),
        weights,
    ]
    return Packed(lambda: census_likelihood.address, groups, design, [], lambda _: slots, 2 * max(map(len, ages)))


def possible_ages(histories: Histories) -> int:
    """How many ages an individual of unknown birth can have when it is first seen: far more than anyone reached."""
    return max(100, 3 * int(histories.ages[1]), int(histories.start.max()) + 1)


def _pack_histories(histories: Histories, keys: list[NDArray[np.intp]], design: Array, groups: int) -> Packed:
    h = histories
    columns = np.column_stack([*keys, h.unaged, h.start, h.lived, h.died, h.window, h.lag, h.occasions])
    distinct, copies = np.unique(columns, axis=0, return_counts=True)
    group, pattern, unaged, start, lived, _, window, _, _ = distinct.T
    shared = np.unique(group * len(design) + pattern, return_inverse=True)[1]
    reach = np.zeros(shared.max() + 1, np.int64)
    np.maximum.at(reach, shared, unaged * (start + lived))
    deaths = {"recovery": h.died & ~h.unaged, "recovery_unknown_birth": h.died & h.unaged}
    sums = [np.bincount(keys[0], values, groups) for values in (h.sightings, h.misses, *deaths.values())]
    possible = possible_ages(h)
    count = h.youngest + possible + int(max((start + lived + window).max(), h.occasions.max())) + 2
    slots: list[int | np.ndarray] = [
        _with_logarithms(np.arange(float(count))),
        count,
        h.youngest,
        possible,
        np.array([h.recruits]),
        np.column_stack([np.bincount(group, minlength=groups), *sums]).astype(np.int64, order="C"),
        np.column_stack([distinct[:, 1:], copies, reach[shared]]).astype(np.int64, order="C"),
    ]
    # Where no death was recorded, the chance of recording one is 0 and is not a parameter.
    names = ["detection", *(name for name, died in deaths.items() if died.any())]

    def with_recoveries(first: int) -> list[int | np.ndarray]:
        return [*slots, *(first + names.index(name) if name in names else -1 for name in deaths)]

    return Packed(lambda: recapture_likelihood.address, groups, design, names, with_recoveries, 5 * count + 2)
