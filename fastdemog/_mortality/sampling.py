"""Sampling a posterior with adaptive chains.

Crowds of scattered walkers first climb to the posterior, the worse walkers being replaced by copies of the better. The
crowds climb apart, so that they can end on different peaks. They then roam freely while the proposals learn the shape
of all that was found. Chains start from walkers of every crowd and run with fixed proposals, so that their draws are
from an ordinary Markov chain. If they disagree, the proposals learn from them and they run again for longer.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from fastdemog._execution.threads import Pool
from fastdemog._mortality.diagnostics import Diagnostics, diagnose
from fastdemog._mortality.families import MODELS
from fastdemog._mortality.likelihood import in_rows, in_teams
from fastdemog._mortality.priors import Coefficients, starting_values
from fastdemog._mortality.proposals import blocks_of, fit_proposals
from fastdemog._mortality.records import Records
from fastdemog_kernels.mortality.metropolis import DEGREES_OF_FREEDOM, SPREAD, advance
from fastdemog_kernels.simd import LANES

Array = NDArray[np.float64]
CHAINS = 2 * LANES
#: In one crowd.
_WALKERS = 16 * LANES
_MOST_CLIMBS = 80
#: Steps between draws, in each attempt.
_THINNING = (3, 6, 12, 24, 48)
#: Steps whose random numbers are drawn at once.
_STRETCH = 384


class CompiledLikelihood(Protocol):
    """A function at `address` that follows the kernels' calling convention."""

    address: int
    layout: NDArray[np.int64]
    groups: int

    def workspace(self) -> Array: ...


@dataclass(frozen=True)
class Sample:
    """`draws` is (draw, coefficient); chains follow one another. The last quantity diagnosed is the likelihood."""

    draws: Array
    log_likelihood: Array
    diagnostics: Diagnostics


class Cancelled(Exception):
    """The caller no longer waits for the result."""


class Sampler:
    """The draws depend on `random` alone: teams of chains are shared among threads after their numbers are drawn."""

    def __init__(
        self,
        likelihood: CompiledLikelihood,
        coefficients: Coefficients,
        random: np.random.Generator,
        *,
        threads: int = 1,
        cancel: NDArray[np.int64] | None = None,
    ) -> None:
        self._likelihood, self._coefficients, self._random = likelihood, coefficients, random
        self._cancel = np.zeros(1, np.int64) if cancel is None else cancel
        self._blocks = blocks_of(coefficients, likelihood.groups)
        self._size = len(coefficients.labels)
        # A hazard with so few parameters has a posterior close to normal.
        self._is_simple = len(MODELS[coefficients.model]) <= 2
        self._rows = self._size + likelihood.groups + len(self._blocks)
        self._threads = min(threads, _WALKERS // LANES)
        self._memory = [(likelihood.workspace(), np.empty((3 * self._rows, LANES))) for _ in range(self._threads)]
        self._helpers = Pool(self._threads - 1)

    def sample(self, records: Records, draws: int) -> Sample:
        """`draws` is a multiple of CHAINS."""
        try:
            crowds = [self._climb(records) for _ in range(2 if self._is_simple else 4)]
            walkers = in_teams(np.stack(crowds, axis=1).reshape(-1, self._size)[: 2 * _WALKERS])
            history = self._roam(walkers)
            chains = walkers[: CHAINS // LANES].copy()
            for thinning in _THINNING:
                trace = self._run(
                    chains, self._proposals(history, 8, retry=thinning > _THINNING[0]), draws // CHAINS, thinning
                )
                sample = self._summarise(trace)
                if sample.diagnostics.converged:
                    break
                history = np.concatenate([history[::2], self._positions(trace[:, :: -(-draws // 8000)])])
            return sample
        finally:
            self._helpers.close()

    def _climb(self, records: Records) -> Array:
        """A new crowd, as (walker, coefficient)."""
        start = starting_values(self._coefficients, records, _WALKERS, self._random)
        walkers = in_teams(self._coefficients.to_chain_scale(start))
        best, idle = np.full(len(self._blocks), -np.inf), 0
        for _ in range(_MOST_CLIMBS):
            state = in_rows(self._run(walkers, self._proposals(walkers, 2), 1, 3)[:, 0])
            points, values, priors = np.split(state, [self._size, self._size + self._likelihood.groups], axis=1)
            medians = np.empty(len(self._blocks))
            for index, (_, first, size, group, groups) in enumerate(self._blocks):
                score = values[:, group : group + groups].sum(axis=1) + priors[:, index]
                score[~np.isfinite(score)] = -np.inf
                order = np.argsort(-score, kind="stable")
                medians[index] = score[order[_WALKERS // 2]]
                # Draws of a normal posterior lie about size / 2 below its peak, and seldom this far.
                lagging = order[_WALKERS // 2 :][score[order[_WALKERS // 2 :]] < score[order[0]] - size - 6]
                leaders = self._random.choice(
                    order[: max(min(_WALKERS // 2, np.isfinite(score).sum()), 1)], len(lagging)
                )
                points[lagging, first : first + size] = points[leaders, first : first + size]
            walkers = in_teams(points)
            idle = idle + 1 if (medians < best + 0.3).all() else 0
            best = np.maximum(best, medians)
            if idle == 2:
                break
        return points

    def _roam(self, walkers: Array) -> Array:
        history = walkers
        for components in (2, 4, 6):
            history = self._positions(self._run(walkers, self._proposals(history, components), 2 * components, 1))
        return history

    def _positions(self, trace: Array) -> Array:
        return trace[:, :, : self._size].reshape(-1, self._size, LANES)

    def _proposals(self, points: Array, components: int, *, retry: bool = False) -> Array:
        if self._is_simple and not retry:
            components = 2
        # Each component needs enough points for its covariance.
        affordable = max(len(points) * LANES // (40 * self._blocks[:, 2].max()), 1)
        return fit_proposals(points, self._blocks, self._coefficients, min(components, affordable), self._random)

    def _run(self, points: Array, mixtures: Array, draws: int, thinning: int) -> Array:
        """Move `points` in place. Returns their trace as (team, draw, row, lane)."""
        traces, at_once = [], _STRETCH // thinning
        for done in range(0, draws, at_once):
            count = min(at_once, draws - done)
            steps = (len(points), count * thinning)
            normals = self._random.standard_normal((*steps, self._size, LANES))
            chances = self._random.random((*steps, len(self._blocks), 4, LANES))
            spread = chances[:, :, :, SPREAD]
            spread[:] = self._random.chisquare(DEGREES_OF_FREEDOM, spread.shape) / DEGREES_OF_FREEDOM
            traces.append(np.empty((len(points), count, self._rows, LANES)))
            self._share(len(points), self._mover(mixtures, (points, normals, chances, traces[-1])))
        return np.concatenate(traces, axis=1)

    def _mover(self, mixtures: Array, by_team: tuple[Array, ...]) -> Callable[[int, slice], None]:
        def move(thread: int, teams: slice) -> None:
            work, scratch = self._memory[thread]
            target = self._likelihood.address, self._likelihood.layout.ctypes.data, work.ctypes.data
            own = (array[teams] for array in by_team)
            advance(*target, self._coefficients.priors, self._blocks, mixtures, *own, scratch, self._cancel)

        return move

    def _share(self, teams: int, move: Callable[[int, slice], None]) -> None:
        threads = min(self._threads, teams)
        shares = [slice(teams * thread // threads, teams * (thread + 1) // threads) for thread in range(threads)]
        others = [self._helpers.submit(move, thread, shares[thread]) for thread in range(1, threads)]
        move(0, shares[0])
        for future in others:
            future.result()
        if self._cancel[0]:
            raise Cancelled

    def _summarise(self, trace: Array) -> Sample:
        chains = trace.transpose(0, 3, 1, 2).reshape(CHAINS, -1, self._rows)
        values = self._coefficients.from_chain_scale(chains[..., : self._size])
        log_likelihood = chains[..., self._size : self._size + self._likelihood.groups].sum(axis=2)
        diagnostics = diagnose(np.concatenate([values.transpose(2, 0, 1), log_likelihood[None]]))
        return Sample(values.reshape(-1, self._size), log_likelihood.ravel(), diagnostics)
