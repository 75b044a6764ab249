"""Timing against baselines in the same run, and the tables that report it."""

import time
from collections import defaultdict

import pytest
from threadpoolctl import threadpool_limits

OURS = "fastdemog"
#: Each function is called for about this long, and its quickest call counts.
_SECONDS, _MOST_ROUNDS = 5.0, 15

_times = defaultdict(dict)
_targets = {}
_warm_ups = {}
_growth = []
_figures = []


def pytest_configure(config):
    config.addinivalue_line("markers", "target(ratio, aim): the speed-up wanted over the fastest other contender")


@pytest.fixture(autouse=True)
def one_blas_thread():
    with threadpool_limits(1):
        yield


def _seconds(function):
    start = time.perf_counter()
    result = function()
    return time.perf_counter() - start, result


def _rounds(seconds):
    return max(1 + (seconds < 10), min(_MOST_ROUNDS, int(_SECONDS / seconds)))


@pytest.fixture
def timed(benchmark, request):
    """Record a contender's seconds per unit of `work`, which is a number or a function of the result."""

    def measure(workload, contender, function, *, work=1.0):
        first, result = _seconds(function)
        benchmark.group = workload
        if benchmark.disabled:
            return result
        result = benchmark.pedantic(function, rounds=_rounds(first))
        best = benchmark.stats.stats.min
        _times[workload][contender] = best / (work(result) if callable(work) else work)
        if contender == OURS:
            _warm_ups[workload] = max(first - best, 0)
        if marker := request.node.get_closest_marker("target"):
            _targets[workload] = (marker.args[0], marker.kwargs.get("aim"))
        return result

    return measure


@pytest.fixture
def scaling():
    """Record how the time of `function(size)` grows from one size to another."""

    def measure(name, function, small, large):
        times = []
        for size in (small, large):
            first, _ = _seconds(lambda size=size: function(size))
            times.append(min(_seconds(lambda size=size: function(size))[0] for _ in range(min(_rounds(first), 3))))
        _growth.append((name, f"{small:,} → {large:,}", f"{times[0]:.3g} s", f"{times[1] / times[0]:.1f}×"))

    return measure


@pytest.fixture
def figure():
    """Record any other measurement, beside what is wanted of it."""
    return lambda name, value, wanted="": _figures.append((name, value, wanted))


def _duration(seconds):
    unit, scale = next(
        (u, s) for u, s in (("s", 1), ("ms", 1e-3), ("µs", 1e-6), ("ns", 1e-9), ("ps", 0)) if seconds >= s
    )
    return f"{seconds / (scale or 1e-12):.3g} {unit}"


def _ratio_rows():
    for workload, times in _times.items():
        ours, others = times.get(OURS), sorted((t, name) for name, t in times.items() if name != OURS)
        if ours is None:
            continue
        target, aim = _targets.get(workload, (None, None))
        start = [workload, _duration(ours), f"{_warm_ups[workload]:.1f} s"]
        if not others:
            yield [*start, "", "", "", ""]
        for k, (seconds, name) in enumerate(others):
            verdict = ""
            if target and not k:
                verdict = (
                    f"{target:.3g}×" + (f" (aim {aim:.3g}×)" if aim else "") + ", missed" * (seconds / ours < target)
                )
            yield [*(["", "", ""] if k else start), name, _duration(seconds), f"{seconds / ours:.3g}×", verdict]


def pytest_terminal_summary(terminalreporter):
    tables = [
        (["Workload", OURS, "Warm-up", "Baseline", "Its time", "Speed-up", "Target"], list(_ratio_rows())),
        (["Growth of cost", "Sizes", "Time at the first", "Growth"], _growth),
        (["Measurement", "Result", "Wanted"], _figures),
    ]
    for header, rows in tables:
        for row in [None, header, ["---"] * len(header), *rows] if rows else ():
            terminalreporter.write_line(f"| {' | '.join(row)} |" if row else "")
