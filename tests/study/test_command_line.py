from pathlib import Path

import numpy as np
import pytest

import fastdemog as fd
from fastdemog import examples
from fastdemog._cli.options import _value
from tests.study.running import assert_same_bits

WHOLE = Path(__file__).with_name("whole.toml")


def assert_refused(outcome, *parts):
    lines = [line for line in outcome.err.splitlines() if not line.startswith("Compiling")]
    assert (outcome.status, outcome.out, len(lines)) == (2, "", 1), outcome
    assert lines[0].startswith("Error: ") and len(lines[0]) < 500
    assert all(part in lines[0] for part in parts), lines[0]


def test_a_printed_example_runs_as_the_built_in_study_does(command):
    Path("mine.toml").write_text(command("examples", "two-stage").out, "utf-8")
    outcome = command("run", "mine.toml", "-o", "out.h5", "--replicates", "1e2", "--steps", 5, "--seed", 3)
    assert outcome.status == 0 and outcome.out.endswith("Seed 3. Saved in out.h5.\n")
    with fd.open_result("out.h5") as stored:
        assert stored.attrs["command"].startswith("fastdemog run mine.toml")
        expected = fd.run("two-stage", replicates=100, steps=5, seed=3)
        assert_same_bits(stored[sorted(stored)], expected[sorted(expected)])
    assert_refused(command("run", "mine.toml", "-o", "out.h5"), "--overwrite")


def test_examples_are_listed(command):
    listed = [line.split()[0] for line in command("examples").out.splitlines()]
    assert listed == [*examples.studies(), *examples.data_sets()]
    assert_refused(command("examples", "koons"), "Did you mean 'koons2016'")


@pytest.mark.parametrize(
    ("setting", "read", "expected"),
    [
        ("g=.25", lambda study: study.parameters["g"], 0.25),
        ("g=min(level, 0.2)", lambda study: study.parameters["g"], "min(level, 0.2)"),
        ("g=0.2,0.4", lambda study: (study.grid["g"], "g" in study.parameters), ((0.2, 0.4), False)),
        ("level=.5, .6", lambda study: study.grid["level"], (0.5, 0.6)),
        ("level={first=1, last=3, by=1}", lambda study: study.grid["level"], (1, 2, 3)),
        ("plan=2030,none", lambda study: list(study.grid["plan"]), ["2030", "none"]),
        ("grid.plan=2030", lambda study: list(study.grid["plan"]), ["2030"]),
        ("grid.plan.heavy.cull=0.9", lambda study: study.grid["plan"]["heavy"], {"cull": 0.9}),
        ("φ=0.7", lambda study: study.rates["φ"], 0.7),
        ("rates.S.j.mean=0.3", lambda study: study.rates["S.j"].mean, 0.3),
        ("S.j.cv=0.2", lambda study: (study.rates["S.j"].sd, study.rates["S.j"].cv), (None, 0.2)),
        ("regimes.1.start=2", lambda study: study.regimes[0].start, 2),
        ("model.survival.1.2=0.1", lambda study: study.model.survival[0][1], 0.1),
        ("run.initial=stable", lambda study: study.run.initial, "stable"),
        ("run.demographic_stochasticity=false", lambda study: study.run.demographic_stochasticity, False),
        ("analysis.variance_ltre.pairs=true", lambda study: study.analysis["variance_ltre"].pairs, True),
        ("title=Mine", lambda study: study.title, "Mine"),
    ],
)
def test_set(setting, read, expected):
    name, _, text = setting.partition("=")
    assert read(fd.load_study(WHOLE, set={name: _value(text)})) == expected


def test_set_from_python_takes_arrays_objects_and_none():
    rate = fd.Distribution(distribution="gamma", mean="new", cv=1)
    study = fd.load_study(WHOLE, set={"level": np.arange(2), "f": rate, "parameters.new": 2, "catastrophes.fire": None})
    assert (study.grid["level"], study.rates["f"], study.catastrophes) == ((0, 1), rate, {})


def test_a_file_in_set_is_found_from_the_working_folder(command):
    Path("inner").mkdir()
    Path("inner/study.toml").write_text('[model]\nmatrix = [["x"]]\n[tables.years]\nfile = "x.csv"')
    Path("inner/x.csv").write_text("x\n1\n")
    Path("x.csv").write_text("x\n2\n")
    assert command("run", "inner/study.toml", "--set", "tables.years.file=x.csv", "-o", "out.h5").status == 0
    with fd.open_result("out.h5") as stored:
        assert float(stored.log_growth_mean) == pytest.approx(np.log(2))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--set levl=1", "Did you mean 'level'"),
        ("--set steps=5", "Did you mean 'run.steps'"),
        ("--set parameters.cul=1", "Did you mean 'cull'"),
        ("--set plan=heavi", "Did you mean 'heavy'"),
        ("--set plan=heavy --set cull=0.2", "as grid.plan.heavy.cull"),
        ("--set plan=none,none", "twice"),
        ("--set regimes.0.start=1", "from 1 to 1"),
        ("--set g.mean=1", "has no key 'mean'"),
        ("--set run.stepz=1", "Did you mean 'steps'"),
        ("--set level=a,b", "has labels, not numbers"),
        ("--replicates 0", "from 1 to"),
        ("--replicates nan", "not a whole number"),
        ("--steps 2.5", "not a whole number"),
        ("--seed -1", "from 0 to"),
    ],
)
def test_bad_options(command, arguments, message):
    assert_refused(command("run", WHOLE, *arguments.split()), message)


@pytest.mark.parametrize("arguments", ["--set g", "--set g=", "--shard 1", "--replicates many", "--keep all"])
def test_malformed_options(command, arguments):
    outcome = command("run", "two-stage", *arguments.split())
    assert outcome.status == 2 and f"Invalid value for '{arguments.split()[0]}'" in outcome.err


def test_what_is_not_a_study(command):
    assert_refused(command("run", "two-stages"), "Did you mean 'two-stage'")
    assert_refused(command("run", "nowhere.toml"), "no such file")
    assert_refused(command("run", "."), "folder")
    fd.run("two-stage", replicates=1, out="out.h5").close()
    assert_refused(command("run", "out.h5"), "not a study")


ONE = "model.matrix = [[1]]\n"
TWO = "model.matrices = { a = [[1]], b = [[2]] }\n"
NORMAL = '{ distribution = "normal", mean = 0, sd = 1 }'
RANDOM = f"{ONE}rates = {{ x = {NORMAL}, y = {NORMAL}, z = 1 }}\n"
SPLIT = "model = { survival = [[0.5]], fecundity = [[1]] }\n"

BAD_STUDIES = {
    "": "model: this key is required",
    "model.matrix = [[.5]]": "write 0.5 for .5",
    "title = “x”": "plain ones",
    "[rates]\nφ = 1": '"φ" = 0.5',
    'model.matrices = "C:\\data\\x.csv"': "single quotes",
    ONE + ONE: "once",
    "modle.matrix = [[1]]": "Did you mean 'model'",
    "model.kind = 'matrx'": "Did you mean 'matrix'",
    "model.survival = [[1]]": "Give `survival` and `fecundity`",
    "model.matrix = []": "0 stages",
    "model.matrix = [1]": "model.matrix, item 1: 1 is not a list",
    "model.matrix = [[1, 1], [1]]": "row 2 of `matrix` has 1 entries",
    "model.matrix = [[1, 'NA'], [1, 1]]": "model.matrix, row 1, column 2: the value is missing",
    "model.matrix = [[-1]]": "row 1, column 1",
    "model.matrix = [['rho']]\nrates.roh = 1": "'rho' is not defined",
    ONE + "model.stages = ['a', 'a']": "'a' is there twice",
    ONE + "model.stages = [1]": "model.stages, item 1: 1 is not text",
    ONE + "model.order = 'cycle'": "there are none",
    "model = { stages = ['S'], matrix = [['S']] }\nrates.S = 1": "could be a stage's abundance",
    "model.matrices.a = { survival = [[1, 1]], fecundity = [[1]] }": "`matrices.a.survival` has 2 entries",
    "model = { matrices = { a = [[1]], b = [[-1]] }, probabilities = [1, 0] }": "matrices.b, row 1, column 1",
    "model.matrices = 'nowhere.csv'": "no such file",
    TWO + "model.probabilities = [0.5, 0.6]": "they sum to 1.1",
    TWO + "model.probabilities = [1]": "1 probabilities for 2",
    TWO + "model.transition_probabilities = [[0.9, 0.1], [0.3, 0.7]]": "column 1 sums to 1.2",
    TWO + "model.order = ['a', 'c']": "no 'c' to choose",
    TWO + "model.order = [1.5]": "model.order, item 1",
    TWO + "model.order = 'given'": "100 steps",
    TWO + "model.first = 'a'": "Give `transition_probabilities`",
    ONE + "parameters.K = inf": "for no limit, write 1e30",
    ONE + "parameters.N = 5": "'N' is total abundance",
    ONE + "parameters.a = '2 * t'": "'t' changes through time",
    ONE + "parameters.a = 1\nrates.a = 1": "defined under parameters too",
    ONE + "parameters.a = { distribution = 'normal', mean = 0, sd = 1, autocorrelation = 0.5 }": "drawn once",
    ONE + "grid.a = []": "grid.a: the list is empty",
    ONE + "grid.a = [1, 1.0]": "there twice",
    ONE + "grid.a = [false, true]": "1 for true",
    ONE + "grid.a = { first = 1, last = 0, by = 1 }": "Change `by`",
    ONE + "grid.replicate = [1, 2]": "replicate",
    ONE + "grid.'a/b' = [1]": "slashes",
    ONE + "grid.plan = { a = { x = 1 }, b = {} }": "grid.plan.b: 'x' is set by other labels",
    ONE + "grid.site = ['hill', 'bog']\nrates.x = \"site == 'hil'\"": "Did you mean 'hill'",
    ONE + "rates.x = { distribution = 'gama', mean = 1, sd = 1 }": "Did you mean 'gamma'",
    ONE + "rates.x = { distribution = 'gamma', mean = 1 }": "Give mean and sd, or mean and cv",
    ONE + "rates.x = { distribution = 'lognormal', mean = -1, sd = 1 }": "not of their logarithms",
    ONE + "rates.x = { distribution = 'normal', mean = 1, sd = -1 }": "rates.x.sd: the value is -1",
    ONE + "rates.x = { distribution = 'uniform', low = 2, high = 1 }": "low is 2 and high is 1",
    ONE + "rates.x = { distribution = 'normal', mean = 0, sd = 1, autocorrelation = 2 }": "from -1 to 1",
    RANDOM + "correlations = [{ between = ['x', 'z'], r = 0.5 }]": "'z' is not a rate with a distribution",
    RANDOM + "correlations = [{ between = ['x', 'y'], r = 1.5 }]": "1.5, not from -1 to 1",
    RANDOM + "correlations = [{ between = ['x', 'y'], r = [[1, 0.5], [0.4, 1]] }]": "symmetric",
    RANDOM + "correlations = [{ between = ['x', 'y'], r = 0 }, { between = ['y', 'x'], r = 0 }]": "given twice",
    RANDOM + "regimes = [{ start = 1, rates.w = 1 }]": "'w' is not defined under [rates]",
    RANDOM + "parameters.g = 1\nregimes = [{ start = 1, rates.g = 1 }]": "'g' is a constant",
    RANDOM + "regimes = [{ start = 1, rates.x = { distribution = 'normal', mean = 'x', sd = 1 } }]": "earlier draw",
    ONE + "catastrophes.fire.probability = 5": "catastrophes.fire.probability: the value is 5",
    ONE + "catastrophes.fire = { probability = 0.1, abundance = [1, 1] }": "2 values for 1 stages",
    ONE + "tables.years.columns = { a = [1], b = [1, 2] }": "a has 1, b has 2",
    ONE + "posterior.file = 'draws.csv'": "a `file` with `names`",
    ONE + "run.initial = [0]": "starts at 0",
    ONE + "run.initial = 'stabel'": "Did you mean 'stable'",
    ONE + "run.demographic_stochasticity = 'yes'": "true or false",
    ONE + "run.demographic_stochasticity = true": "which entries of the matrix are reproduction",
    SPLIT + "run = { demographic_stochasticity = true, initial = [2.5] }": "not a whole number of individuals",
    ONE + "analysis.variance_lter = {}": "Did you mean 'variance_ltre'",
    ONE + "analysis.variance_ltre = true": "analysis.variance_ltre: True is not a table",
    ONE + "run.seed = 0x" + "f" * 9000: "not a whole number",
}


@pytest.mark.parametrize(("text", "message"), BAD_STUDIES.items(), ids=BAD_STUDIES.values())
def test_a_bad_study_gets_one_message_and_status_2(command, text, message):
    Path("study.toml").write_text(text, "utf-8")
    assert_refused(command("run", "study.toml", "-o", "out.h5"), message)
    assert [path.name for path in Path().iterdir()] == ["study.toml"]
