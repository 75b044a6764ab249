"""Imports run one way, and the public names are the documented ones."""

import re
import subprocess
import sys
from pathlib import Path

import fastdemog as fd

ROOT = Path(__file__).parent.parent


def test_each_package_imports_only_those_above_it_in_the_manual():
    rows = re.findall(r"^\| (`_.*?`) \|", (ROOT / "docs/architecture.md").read_text("utf-8"), re.MULTILINE)
    order = re.findall(r"`(\w+)`", " ".join(rows))
    for path in ROOT.glob("fastdemog/_[!_]*"):
        above = order[: order.index(path.stem) + 1]
        for source in path.rglob("*.py") if path.is_dir() else [path]:
            assert set(re.findall(r"from fastdemog\.(_\w+)", source.read_text("utf-8"))) <= set(above), source


def test_kernels_never_import_the_package():
    sources = {path: path.read_text("utf-8") for path in ROOT.glob("kernels/**/*.py")}
    assert sources
    assert not [path for path, text in sources.items() if re.search(r"(from|import) fastdemog\b", text)]


def test_every_public_name_exists_and_is_in_the_manual():
    page = (ROOT / "docs/python.md").read_text("utf-8")
    for name in fd.__all__:
        assert getattr(fd, name).__doc__
        assert re.search(rf"`{name}[`(]", page), name


def test_help_imports_no_heavy_library():
    line = [sys.executable, "-X", "importtime", "-m", "fastdemog", "--help"]
    done = subprocess.run(line, capture_output=True, text=True, check=True)
    assert "ltre" in done.stdout
    assert not re.search(r"\| +(numpy|numba|pydantic)$", done.stderr, re.MULTILINE)
