import numpy as np
import pytest
import xarray as xr

import fastdemog as fd
from fastdemog._report.colchero_claims import Claim
from fastdemog._report.parts import Section, Table
from fastdemog._report.terminal import print_sections
from fastdemog._report.wording import common_format, counted_abundance


@pytest.mark.parametrize(
    ("weights", "text"),
    [
        (None, "abundance"),
        ([1, 1], "abundance"),
        ([0, 1], "abundance in the stage adult"),
        ([0.5, 1], "weighted abundance"),
        (["w", 0], "weighted abundance"),
    ],
)
def test_what_is_counted_is_named(weights, text):
    study = {"model": {"stages": ["young", "adult"]}, "analysis": {"extinction": {"weights": weights}}}
    assert counted_abundance(study, "extinction") == text


def test_a_column_shares_its_decimals():
    values = np.array([-0.1194, 0.02, -4e-18, np.nan])
    assert [format(value, common_format(values)) for value in values[:3]] == ["-0.1194", "0.0200", "0.0000"]
    assert format(2e-12, common_format(np.array([2e-12]))) == "2e-12"


def test_a_wide_table_goes_on_below(capsys):
    header = ["name", *(f"a rather long heading {k}" for k in range(8))]
    print_sections([Section("Wide", [], [Table("", header, [["row", *range(100, 108)]])])])
    lines = capsys.readouterr().out.splitlines()
    assert max(map(len, lines)) <= 100
    cells = [cell for line in lines if line.startswith("row") for cell in line.split()[1:]]
    assert cells == [str(number) for number in range(100, 108)]


def test_one_decided_case_in_a_hundred_upholds_only_a_possibility():
    scores = xr.DataArray([4.0] + [0.0] * 99)
    assert Claim("", lambda _: scores).verdict(None) == "unclear: 1/99/0"
    assert Claim("", lambda _: scores, True).verdict(None) == "holds: 1/99/0"


def test_stages_rates_and_labels_stay_text(tmp_path):
    names = ["<b>x</b>", "$a$", "=1+1"]
    first, second, third = (f"`{name} rate`" for name in names)
    rate = {"distribution": "beta", "mean": 0.5, "sd": 0.1}
    study = {
        "model": {"stages": names, "matrix": [[0, 1, f"2 * {first}"], [second, 0, 0], [0, 0.5, third]]},
        "grid": {"plan": names[:2]},
        "rates": {f"{name} rate": rate for name in names},
        "run": {"replicates": 16, "steps": 40, "seed": 1, "initial": [10, 10, 10]},
        "analysis": {
            "extinction": {"threshold": 5, "weights": [1, 0, 0]},
            "variance_ltre": {},
            "monte_carlo_ltre": {"gam": False},
        },
    }
    fd.report(fd.run(study, threads=1), tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "<b>" not in page
    for text in ("in the stage &lt;b&gt;x&lt;/b&gt; falls", "<td>n_$a$</td>", "<td>=1+1 rate</td>", "“$a$”"):
        assert text in page
