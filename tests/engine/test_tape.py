"""Graphs against the same arithmetic in NumPy: scheduling, reuse of rows, loops, reductions and derivatives."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fastdemog._job import Cancelled
from fastdemog._tape import functions as fn
from fastdemog._tape.derivatives import gradient
from fastdemog._tape.effects import Checks, tally, write_columns
from fastdemog._tape.graph import Graph
from fastdemog._tape.loops import Loop
from fastdemog._tape.program import Fault, Program, Sizes, evaluate
from fastdemog._tape.tables import choose, look_up
from tests.engine.graphs import columns_of, run, writing

BOUNDED = [
    (lambda a, b, c: (a + b) * 0.5, lambda a, b, c: (a + b) * 0.5),
    (lambda a, b, c: a * b, lambda a, b, c: a * b),
    (lambda a, b, c: a, lambda a, b, c: a),
    (lambda a, b, c: fn.total([a, b, c]) / 3, lambda a, b, c: (a + b + c) / 3),
    (lambda a, b, c: fn.dot([a, b], [c, 1 - c]), lambda a, b, c: a * c + b * (1 - c)),
    (lambda a, b, c: fn.maximum(a, 1 - b), lambda a, b, c: np.maximum(a, 1 - b)),
]


@given(st.integers(0, 2**32))
def test_random_nested_loops_match_their_plain_evaluation(seed):
    def program(pool, depth, generator, block):
        """With a block it builds nodes, and without one it computes arrays."""
        pool = list(pool)
        for _ in range(6):
            picked = [pool[k] for k in generator.integers(len(pool), size=3)]
            if depth < 3 and generator.random() < 0.25:
                count, inner_seed = int(generator.integers(1, 4)), generator.integers(2**32)
                if block is None:
                    for _ in range(count):
                        picked = program(pool + picked, depth + 1, np.random.default_rng(inner_seed), None)
                    pool += picked
                else:
                    loop = Loop(block, count)
                    carries = [loop.carry(value) for value in picked]
                    new = program(pool + carries, depth + 1, np.random.default_rng(inner_seed), loop)
                    pool += map(loop.update, carries, new)
            else:
                pool.append(BOUNDED[generator.integers(len(BOUNDED))][block is None](*picked))
        return [pool[k] for k in generator.integers(max(len(pool) - 10, 0), len(pool), size=3)]

    graph, scenario, replicate = Graph(), np.arange(2.0)[:, None], np.arange(150.0)
    nodes = program(
        [graph.node(0.3), 1 / (graph.scenario + 2), graph.replicate / 150],
        0,
        np.random.default_rng(seed),
        graph.replicates,
    )
    expected = program([0.3, 1 / (scenario + 2), replicate / 150], 0, np.random.default_rng(seed), None)
    expected = np.stack([np.broadcast_to(values, (2, 150)) for values in expected], axis=-1)
    np.testing.assert_allclose(run(nodes, 150, 2).rows, expected, atol=1e-13)


@pytest.mark.parametrize("count", [1, 5, 8, 12])
def test_moments_over_time_keep_their_digits_beside_a_large_mean(count):
    series = 1e6 + np.random.default_rng(count).normal(size=(20, 30, count))
    graph = Graph()
    loop = Loop(graph.replicates, 30)
    moments = loop.moments([*look_up(graph.replicate * 30 + loop.index, series.reshape(-1, count)), graph.node(2)])
    cells = [moments.covariances[a, b] for a in range(count + 1) for b in range(count + 1)]
    rows = run([*moments.means, *cells], 20).rows[0]
    full = np.concatenate([series, np.full((20, 30, 1), 2.0)], axis=-1)
    np.testing.assert_allclose(rows[:, : count + 1], full.mean(axis=1), rtol=1e-15)
    np.testing.assert_allclose(rows[:, count + 1 :], [np.cov(one.T).ravel() for one in full], atol=1e-12)


def test_a_history_can_be_read_in_any_order():
    graph = Graph()
    first, second = Loop(graph.replicates, 7), Loop(graph.replicates, 7)
    history = first.history([first.index * graph.replicate])
    (found,) = run([second.sum(history.at(6 - second.index)[0] * second.index)], 20).rows[0].T
    np.testing.assert_array_equal(found, np.arange(20) * sum(k * (6 - k) for k in range(7)))


def test_a_loop_ends_when_every_lane_has_finished():
    graph = Graph()
    loop = Loop(graph.replicates, 10**15)
    value = loop.carry(0)
    following = fn.minimum(value + 1, graph.replicate)
    loop.finished = fn.equal(following, graph.replicate)
    np.testing.assert_array_equal(run([loop.update(value, following)], 200).rows[0, :, 0], np.arange(200))


def test_retired_lanes_do_no_more_work_and_return_to_their_places():
    lifetimes = np.random.default_rng(1).integers(1, 40, size=(300, 1))
    (life,) = columns_of(lifetimes)
    graph = life.graph
    loop = Loop(graph.replicates, 30)
    loop.population = loop.carry(life)
    left = loop.update(loop.population, loop.population - 1)
    effects = [write_columns(graph.node(0), [left, loop.sum(graph.replicate)]), tally(loop.index, 0, 30, loop)]
    output = Program(graph, effects, Sizes(2, 30)).run(range(1), 0, 300, keep=True)
    lived = np.minimum(lifetimes[:, 0], 30)
    np.testing.assert_array_equal(output.rows[0].T, [lifetimes[:, 0] - lived, lived * np.arange(300)])
    np.testing.assert_array_equal(output.tallies[0], (lived[:, None] > np.arange(30)).sum(axis=0))


@given(st.integers(2, 700), st.integers(0, 2**32))
def test_reductions_leave_out_what_is_not_finite_and_ignore_the_width(replicates, seed):
    generator = np.random.default_rng(seed)
    table = generator.normal(1e4, 1, size=(replicates, 11))
    table[2:][generator.random((replicates - 2, 11)) < 0.2] = generator.choice([np.nan, np.inf, -np.inf])
    table[:, 0] = 0.1
    count, mean, squares = run(columns_of(table), replicates).moments[0]
    narrow = Program(*writing(columns_of(table)), replicates=8).run(range(1), 0, replicates, keep=False).moments[0]
    masked = np.ma.masked_invalid(table)
    np.testing.assert_array_equal(count, masked.count(axis=0))
    np.testing.assert_allclose(mean, masked.mean(axis=0), rtol=1e-13)
    np.testing.assert_allclose(squares / count, masked.var(axis=0), rtol=1e-9, atol=1e-25)
    np.testing.assert_array_equal(narrow, [count, mean, squares])
    assert (mean[0], squares[0]) == (0.1, 0)


@pytest.mark.parametrize("rows", [2, 8, 9, 50])
def test_choosing_among_values_of_every_level(rows):
    graph = Graph()
    makers = [graph.node, lambda k: graph.scenario + k, lambda k: graph.replicate * k]
    found = run(
        choose(fn.modulo(graph.replicate, rows), [[make(k) for k in range(rows)] for make in makers]), 100, 3
    ).rows
    index = np.arange(100) % rows
    np.testing.assert_array_equal(found[2].T, [index, index + 2, index * np.arange(100)])


FORMULAS = {
    "quotient": (lambda x, y: (x - y) / (x * y + 1),) * 2,
    "exponentials": (lambda x, y: fn.exp(x * y) + fn.expm1(-x), lambda x, y: np.exp(x * y) + np.expm1(-x)),
    "logarithms": (lambda x, y: fn.log(x) * fn.log1p(y), lambda x, y: np.log(x) * np.log(1 + y)),
    "links": (lambda x, y: fn.logistic(fn.logit(x) + y), lambda x, y: 1 / (1 + (1 - x) / x * np.exp(-y))),
    "powers": (lambda x, y: fn.power(x, y) + fn.power(y, -3) + fn.sqrt(x), lambda x, y: x**y + y**-3 + x**0.5),
    "sums": (lambda x, y: fn.total([x, fn.dot([x, y], [x, x]), y]), lambda x, y: x + x * x + x * y + y),
    "kinks": (
        lambda x, y: fn.minimum(x, y) * 3 + fn.maximum(x, y) + fn.absolute(x - y) * x,
        lambda x, y: np.where(x.real < y.real, 3 * x + y + (y - x) * x, 3 * y + x + (x - y) * x),
    ),
    "an invalid branch": (
        lambda x, y: fn.where(fn.less(y, x), fn.sqrt(x - y), y),
        lambda x, y: np.where(y.real < x.real, np.sqrt(x - y), y),
    ),
}


@pytest.mark.parametrize("name", FORMULAS)
def test_derivatives_match_complex_steps(name):
    ours, twin = FORMULAS[name]
    x, y = points = np.random.default_rng(3).uniform(0.05, 0.95, size=(2, 40)) + 0j
    value, slopes = gradient(lambda arguments: ours(*arguments), columns_of(points.real.T))
    expected = [twin(x, y).real, twin(x + 1e-30j, y).imag * 1e30, twin(x, y + 1e-30j).imag * 1e30]
    np.testing.assert_allclose(run([value, *slopes], 40).rows[0].T, expected, rtol=1e-11, atol=1e-13)


def test_arguments_that_are_one_node_have_derivatives_of_their_own():
    graph = Graph()
    _, slopes = gradient(lambda x: x[0] * x[0] * x[1], [graph.scenario, graph.scenario])
    np.testing.assert_array_equal(evaluate(graph, slopes, range(3, 4)), [[18, 9]])


def test_a_check_names_its_scenario_replicate_and_step_and_the_program_runs_again():
    graph = Graph()
    loop, checks = Loop(graph.replicates, 10), Checks(graph)
    value = fn.equal(graph.scenario * 10_000 + graph.replicate * 10 + loop.index, 21_377) * -2
    checks.within([loop.index, value], 0, 9, lambda *found: found, details=[loop.index * 2], time=loop.index)
    program = Program(graph, [write_columns(graph.node(0), [loop.sum(1)])], Sizes(1), checks=checks.all)
    with pytest.raises(Fault) as caught:
        program.run(range(3), 100, 200, keep=False)
    assert caught.value.args == ((1, -2, [14]), 2, 137, 7)
    assert (program.run(range(2), 100, 200, keep=True).rows == 10).all()


def test_a_cancelled_run_stops_inside_its_loop():
    graph = Graph()
    program = Program(*writing([Loop(graph.replicates, 10**15).sum(graph.replicate)]))
    with pytest.raises(Cancelled):
        program.run(range(0, 1), 0, 8, keep=False, cancel=np.ones(1, np.int64))
