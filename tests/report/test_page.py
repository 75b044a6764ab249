import html
import io
import os
import subprocess
import sys
from html.parser import HTMLParser

import matplotlib
import pytest
from click.testing import CliRunner
from matplotlib.text import Text

import fastdemog as fd
from fastdemog._cli.report import command
from fastdemog._report import figures
from fastdemog._report.parts import Plot, Section, Table, legend
from tests.report.conftest import AWKWARD, STUDY


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def draw(figure):
    axes = figure.subplots()
    legend(axes, axes.bar(AWKWARD, [1e-9, 1, 100, 1e6]), AWKWARD)
    axes.set_yscale("log")


@pytest.fixture
def awkward_sections(monkeypatch):
    plots = [Plot(name, f'"{AWKWARD[0]}', draw, (4, 3)) for name in ("../A", "a")]
    table = Table(AWKWARD[0], AWKWARD, [AWKWARD])
    section = Section(AWKWARD[0], ["The answer."], [table], plots, AWKWARD, [table])
    monkeypatch.setattr(figures, "sections_of", lambda _: [section])


def test_the_page_is_in_order_self_contained_and_escaped(stored, tmp_path, awkward_sections):
    fd.report(stored, tmp_path / "r.html")
    page = Page(tmp_path / "r.html")
    assert not page.tags & {"b", "script", "link"}
    assert {link[:5] for link in page.links} == {"#sect", "data:"}
    order = [STUDY["title"], "The answer.", "=1+1", "Figure 2.", "Provenance", "20 in each of 2", "[rates]"]
    places = [page.text.index(text) for text in order]
    assert places == sorted(places)


def test_names_stay_text_in_a_figure_that_is_saved_later(stored, awkward_sections):
    before = dict(dict.items(matplotlib.rcParams))
    figure = fd.figures(stored)["A"]
    assert dict(dict.items(matplotlib.rcParams)) == before
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(saved := io.StringIO(), format="svg")
    assert [saved.getvalue().count(f">{html.escape(name)}</text>") for name in AWKWARD] == [2] * 4
    labels = [text.get_text() for text in figure.findobj(Text)]
    assert any(label.startswith("10⁻") for label in labels) and not any("mathdefault" in label for label in labels)
    assert figure._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(("format", "start"), [("pdf", b"%PDF"), ("svg", b"<?xml"), ("png", b"\x89PNG")])
def test_figure_files(stored, tmp_path, awkward_sections, format, start):
    arguments = [str(stored), "-o", str(tmp_path / "r.html"), "--figures", str(tmp_path / "f"), "--format", format]
    assert CliRunner().invoke(command, arguments, catch_exceptions=False).exit_code == 0
    found = {path.name: path.read_bytes()[: len(start)] for path in (tmp_path / "f").iterdir()}
    assert found == {f"A.{format}": start, f"a-2.{format}": start}
    with pytest.raises(fd.InputError, match="already exists"):
        fd.report(stored, tmp_path / "other.html", figures=tmp_path / "f", format=format)
    assert not (tmp_path / "other.html").exists()


def test_a_real_report_uses_no_pyplot(stored, tmp_path):
    code = "import sys, fastdemog as fd; fd.report(*sys.argv[1:]); assert 'matplotlib.pyplot' not in sys.modules"
    subprocess.run([sys.executable, "-c", code, stored, tmp_path / "r.html"], check=True)
    page = Page(tmp_path / "r.html")
    assert STUDY["title"] in page.text and not page.tags & {"b", "script"}


def test_a_mortality_report(mortality, tmp_path):
    fd.report(mortality, tmp_path / "r.html")
    page = Page(tmp_path / "r.html")
    assert "gompertz" in page.text and "img" in page.tags


def test_a_shard_says_so_first(tmp_path):
    fd.run(STUDY, out=tmp_path / "s.h5", shard=(1, 2)).close()
    with pytest.warns(fd.FastdemogWarning, match="shard"):
        fd.report(tmp_path / "s.h5", tmp_path / "r.html")
    body = (tmp_path / "r.html").read_text(encoding="utf-8").partition("<body>")[2]
    assert "This is shard 1/2" in body.partition("<h1>")[0]


def test_an_unfinished_run_says_so_first(stored, tmp_path, awkward_sections):
    fd.report(fd.open_result(stored).assign_attrs(complete=0, replicates_done=3), tmp_path / "r.html")
    assert "unfinished: it holds 3 of 40" in (tmp_path / "r.html").read_text(encoding="utf-8").partition("<h1>")[0]


@pytest.mark.parametrize("write", [fd.report, fd.export])
def test_outputs_are_kept_and_never_replace_the_input(stored, tmp_path, awkward_sections, write):
    out = tmp_path / "out"
    out.write_text("old")
    with pytest.raises(fd.InputError, match="already exists"):
        write(stored, out)
    assert out.read_text() == "old"
    write(stored, out, overwrite=True)
    assert out.stat().st_size > 1000 and list(tmp_path.iterdir()) == [out]
    os.link(stored, tmp_path / "link")
    for result in (stored, fd.open_result(stored)):
        for name in (stored, tmp_path / "link"):
            with pytest.raises(fd.InputError, match="the result that is being read"):
                write(result, name, overwrite=True)


def test_bad_arguments(stored, tmp_path):
    out = tmp_path / "r.html"
    for result, options, message in [
        (3, {}, "not a path or a Dataset"),
        (fd.open_result(stored).drop_attrs(), {}, "lacks the attributes"),
        (stored, {"format": "jpg"}, "not a format"),
        (stored, {"figures": stored}, "cannot be made"),
        (stored, {"figures": out}, "place of its figures"),
    ]:
        with pytest.raises(fd.InputError, match=message):
            fd.report(result, out, **options)
    assert not list(tmp_path.iterdir())
