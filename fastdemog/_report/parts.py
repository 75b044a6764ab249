"""What a report is made of. Text here is plain: the page, the terminal and the figures each escape it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442", "#000000")


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str | float]]


@dataclass(frozen=True)
class Plot:
    """A figure, drawn only on demand: `draw` fills an empty Figure, with mathtext off and the report's style on."""

    name: str
    caption: str
    draw: Callable[["Figure"], None]
    #: Inches.
    size: tuple[float, float] = (7.5, 4.2)


@dataclass(frozen=True)
class Section:
    """One question of a result. The terminal shows `answer`, `tables` and `notes`; the page shows everything."""

    title: str
    #: Sentences with the numbers and their uncertainty.
    answer: Sequence[str]
    tables: Sequence[Table] = field(default_factory=tuple)
    plots: Sequence[Plot] = field(default_factory=tuple)
    notes: Sequence[str] = field(default_factory=tuple)
    #: Tables too long for the terminal.
    details: Sequence[Table] = field(default_factory=tuple)


def legend(owner: "Axes | Figure", handles: Sequence[Any], labels: Sequence[str], **options: Any) -> None:
    """A legend of users' names. matplotlib's own leaves out a label that starts with an underscore."""
    texts = owner.legend(handles, ["label"] * len(handles), **options).get_texts()
    for text, label in zip(texts, labels, strict=True):
        text.set_text(label)
