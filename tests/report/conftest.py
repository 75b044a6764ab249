import pytest

import fastdemog as fd

#: Names that HTML, mathtext, legends and spreadsheets would each act on.
AWKWARD = ["<b>x</b>", "$\\a$", "_x", "=1+1"]
STUDY = {
    "title": "Voles <script>alert(1)</script>",
    "model": {
        "stages": AWKWARD,
        "matrix": [[0, 0, "f", "f"], ["s", 0, 0, 0], [0, "s", 0, 0], [0, 0, "s", "s"]],
    },
    "grid": {"level": [0.4, 0.6]},
    "rates": {
        "s": {"distribution": "beta", "mean": "level", "sd": 0.1},
        "f": {"distribution": "gamma", "mean": 2, "cv": 0.3},
    },
    "run": {"replicates": 20, "steps": 6, "seed": 7, "keep": "trajectories"},
    "analysis": {"variance_ltre": {}},
}


@pytest.fixture(scope="session")
def stored(tmp_path_factory):
    path = tmp_path_factory.mktemp("result") / "result.h5"
    fd.run(STUDY, out=path, threads=1).close()
    return path


@pytest.fixture(scope="session")
def mortality():
    from importlib.resources import files

    records = files("fastdemog.examples") / "census-records.csv"
    return fd.fit_mortality(records, models=["gompertz", "exponential"], seed=1, threads=1)
