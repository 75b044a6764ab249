"""Drawing a Plot in the report's style. This is the one module that imports matplotlib when it loads."""

import functools
import io
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib.style
from matplotlib import font_manager, ticker
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.text import Text

from fastdemog._report.parts import COLOURS, Plot

_STYLE = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10,
    "font.size": 9.5,
    "legend.frameon": False,
    # Journals refuse the default, Type 3 fonts.
    "pdf.fonttype": 42,
    # Otherwise the same figure is a different file each time.
    "svg.hashsalt": "fastdemog",
    "text.parse_math": False,
}
#: For scripts that matplotlib's own font lacks.
_FALLBACK_FONTS = ("Noto Sans CJK JP", "Arial Unicode MS", "Microsoft YaHei", "Malgun Gothic", "Droid Sans Fallback")
_UNDATED: dict[str, dict[str, Any]] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}, "png": {}}
_SUPERSCRIPTS = str.maketrans("-−0123456789.", "⁻⁻⁰¹²³⁴⁵⁶⁷⁸⁹˙")
#: The settings are global, so two threads would each restore the other's.
_STYLING = threading.RLock()


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows a plain Figure only once pyplot has been used."""
        return image(self, "png", dpi=110)


class _PlainPowers(ticker.LogFormatterSciNotation):
    """The usual labels of a logarithmic axis, which are mathtext, as plain text."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        label = super().__call__(x, pos)
        if not label or x == 0 or 1e-3 <= abs(x) < 1e5:
            return label and self.fix_minus(f"{x:,g}")
        label = label.removeprefix(r"$\mathdefault{").removesuffix("}$").replace(r"\times", "×")
        return self.fix_minus(re.sub(r"\^\{(.*?)\}", lambda power: power[1].translate(_SUPERSCRIPTS), label))


@functools.cache
def _fonts() -> list[str]:
    installed = {font.name for font in font_manager.fontManager.ttflist}
    return ["DejaVu Sans", *(name for name in _FALLBACK_FONTS if name in installed)]


@contextmanager
def _styled() -> Iterator[None]:
    with _STYLING, matplotlib.style.context(["default", _STYLE | {"font.family": _fonts()}]):
        yield


def draw(plot: Plot) -> Figure:
    with _styled():
        figure = _Figure(figsize=plot.size, layout="constrained")
        plot.draw(figure)
        for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
            for ticks in (axis.major, axis.minor):
                if isinstance(usual := ticks.formatter, ticker.LogFormatterMathtext):
                    plain = ticks.formatter = _PlainPowers(labelOnlyBase=usual.labelOnlyBase)
                    plain.set_axis(axis)
        # The search also creates the ticks' labels, which would otherwise take the settings of whoever saves them.
        for text in figure.findobj(Text):
            text.set_parse_math(False)
    return figure


def image(figure: Figure, format: str, *, dpi: int) -> bytes:
    buffer = io.BytesIO()
    with _styled():
        figure.savefig(buffer, format=format, dpi=dpi, metadata=_UNDATED[format])
    return buffer.getvalue()
