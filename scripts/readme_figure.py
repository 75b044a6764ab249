"""Draw the README's figure from the built-in study koons2016: python scripts/readme_figure.py"""

from pathlib import Path

from fastdemog._api import run
from fastdemog._report.figures import figures

OUT = Path(__file__).resolve().parents[1] / "docs" / "images" / "koons-contributions.png"

if __name__ == "__main__":
    figures(run("koons2016"))["koons-contributions"].savefig(OUT, dpi=120)
