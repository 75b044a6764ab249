"""Metropolis–Hastings steps for teams of eight chains.

Chains move on a scale where posteriors are closer to normal: the cube root of a positive parameter, and the logit of a
probability. Two steps in three propose afresh from a mixture of Student's t; the third is a random walk.
"""

import math

import numpy as np

from fastdemog_kernels.compiling import kernel, leaf, subroutine
from fastdemog_kernels.elementary import exp_bounded, log, log_positive
from fastdemog_kernels.mortality.hazards import copy_vectors
from fastdemog_kernels.mortality.mixtures import distance
from fastdemog_kernels.simd import VECTOR, Mask, Real, call_operation, fma, load, read, real, store, where, write

FREE, POSITIVE, PROBABILITY = range(3)
#: Of the proposals. Tails heavier than the posterior's keep a chain from sticking where proposals seldom go.
DEGREES_OF_FREEDOM = 8
#: The random numbers of one block's move: three uniforms, and a chi-squared over its degrees of freedom.
COMPONENT, LENGTH, ACCEPTANCE, SPREAD = range(4)


@subroutine
def _prepare(priors: np.ndarray, first: int, size: int, point: int, work: int) -> Real:
    """Put a block's parameters where the likelihood reads them. Returns their log prior on the chains' scale.

    `priors` is (parameter, 3): the kind, and the mean and sd of a normal. A probability's prior is uniform.
    """
    total, jacobian = real(0.0), real(1.0)
    for index in range(first, first + size):
        value = load(point + index * VECTOR)
        if priors[index, 0] == PROBABILITY:
            odds_against = exp_bounded(-value)
            value = 1.0 / (1.0 + odds_against)
            jacobian *= odds_against * value * value
        else:
            if priors[index, 0] == POSITIVE:
                jacobian *= where(value > 0.0, value * value, 0.0)
                value = abs(value) * value * value
            standard = (value - priors[index, 1]) / priors[index, 2]
            total -= 0.5 * standard * standard
        store(work + index * VECTOR, value)
    return total + log(jacobian)


@subroutine
def _log_density(mixture: np.ndarray, size: int, point: int, scratch: int) -> Real:
    """Up to a constant. Densities are relative to the first component's peak, which keeps them within range."""
    total = real(0.0)
    for component in range(len(mixture)):
        spread = log_positive(fma(distance(mixture, component, size, point, scratch), 1 / DEGREES_OF_FREEDOM, 1.0))
        total += exp_bounded(mixture[component, 0, 1] - mixture[0, 0, 1] - 0.5 * (DEGREES_OF_FREEDOM + size) * spread)
    return log_positive(total)


@subroutine
def _propose(mixture: np.ndarray, size: int, walk: bool, point: int, normals: int, chances: int, offer: int) -> None:
    for chain in range(0, VECTOR, 8):
        component, rest = 0, read(chances + COMPONENT * VECTOR + chain) - mixture[0, 0, 0]
        while rest > 0 and component < len(mixture) - 1:
            component += 1
            rest -= mixture[component, 0, 0]
        scale = 1.0 / math.sqrt(read(chances + SPREAD * VECTOR + chain))
        if walk:
            # Lengths around the best for a normal posterior, with short ones for its narrow corners.
            scale *= (0.1 + 2.9 * read(chances + LENGTH * VECTOR + chain)) / math.sqrt(size)
        for row in range(size):
            move = 0.0
            for column in range(row + 1):
                move += mixture[component, 2 + row, column] * read(normals + column * VECTOR + chain)
            centre = read(point + row * VECTOR + chain) if walk else mixture[component, 1, row]
            write(offer + row * VECTOR + chain, centre + scale * move)


@leaf
def _total(values: int, first: int, count: int) -> Real:
    total = real(0.0)
    for index in range(first, first + count):
        total += load(values + index * VECTOR)
    return where(abs(total) < math.inf, total, -math.inf)


@leaf
def _take(accepted: Mask, source: int, target: int, first: int, count: int) -> None:
    for offset in range(first * VECTOR, (first + count) * VECTOR, VECTOR):
        store(target + offset, where(accepted, load(source + offset), load(target + offset)))


@kernel
def advance(
    likelihood: int,
    layout: int,
    work: int,
    priors: np.ndarray,
    blocks: np.ndarray,
    mixtures: np.ndarray,
    points: np.ndarray,
    normals: np.ndarray,
    chances: np.ndarray,
    trace: np.ndarray,
    scratch: np.ndarray,
    cancel: np.ndarray,
) -> None:
    """Move `points` (team, parameter, lane), recording them in `trace` at equal intervals.

    A block is (stage, first parameter, parameters, first group, groups). The blocks of one stage touch different
    groups, so one call of the likelihood serves them all, and each is accepted or not by itself.

    `normals` is (team, step, parameter, lane) and `chances` (team, step, block, 4, lane). A row of `trace` (team, draw,
    row, lane) is a parameter, a group's log-likelihood or a block's log prior. `scratch` has three times as many rows.
    """
    size, steps, rows, count = points.shape[1], normals.shape[1], trace.shape[2], len(blocks)
    groups, thinning = rows - size - count, steps // trace.shape[1]
    state = np.int64(scratch.ctypes.data)
    values, log_priors = state + size * VECTOR, state + (size + groups) * VECTOR
    offer, spare = state + rows * VECTOR, state + 2 * rows * VECTOR
    offered_values, offered_priors, densities = work + size * VECTOR, offer + size * VECTOR, spare + size * VECTOR
    for team in range(len(points)):
        own = np.int64(points.ctypes.data) + team * size * VECTOR
        copy_vectors(own, state, size)
        for block in range(count):
            store(log_priors + block * VECTOR, _prepare(priors, blocks[block, 1], blocks[block, 2], state, work))
        call_operation(likelihood, layout, work)
        copy_vectors(offered_values, values, groups)
        for step in range(steps):
            if cancel[0]:
                return
            walk = step % 3 == 2
            normal = np.int64(normals.ctypes.data) + (team * steps + step) * size * VECTOR
            chance = np.int64(chances.ctypes.data) + (team * steps + step) * count * 4 * VECTOR
            for stage in range(blocks[count - 1, 0] + 1):
                for block in range(count):
                    first, length = blocks[block, 1], blocks[block, 2]
                    at, source = first * VECTOR, state
                    if blocks[block, 0] == stage:
                        source = offer
                        random = chance + block * 4 * VECTOR
                        _propose(mixtures[block], length, walk, state + at, normal + at, random, offer + at)
                    store(offered_priors + block * VECTOR, _prepare(priors, first, length, source, work))
                call_operation(likelihood, layout, work)
                for block in range(count):
                    if blocks[block, 0] != stage:
                        continue
                    first, length, group, span = blocks[block, 1], blocks[block, 2], blocks[block, 3], blocks[block, 4]
                    gain = _total(offered_values, group, span) + load(offered_priors + block * VECTOR)
                    gain -= _total(values, group, span) + load(log_priors + block * VECTOR)
                    # After a walk the proposals' density at the chains is stale; after a fresh proposal it is known.
                    density = offered = load(densities + block * VECTOR)
                    if step % 3 == 0:
                        density = _log_density(mixtures[block], length, state + first * VECTOR, spare)
                    if not walk:
                        offered = _log_density(mixtures[block], length, offer + first * VECTOR, spare)
                        gain += density - offered
                    accepted = log(load(chance + (block * 4 + ACCEPTANCE) * VECTOR)) < gain
                    store(densities + block * VECTOR, where(accepted, offered, density))
                    _take(accepted, offer, state, first, length)
                    _take(accepted, offered_values, values, group, span)
                    _take(accepted, offered_priors, log_priors, block, 1)
            if (step + 1) % thinning == 0:
                draw = team * trace.shape[1] + step // thinning
                copy_vectors(state, np.int64(trace.ctypes.data) + draw * rows * VECTOR, rows)
        copy_vectors(state, own, size)
