"""The one error for bad input, and the one warning."""

import difflib
import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """Input that fastdemog refuses. The message gives the place, the value, the rule and the remedy."""

    __module__ = "fastdemog"


class FastdemogWarning(UserWarning):
    """Something that affects how a result should be read."""

    __module__ = "fastdemog"


def refuse(place: str, problem: str, remedy: str) -> InputError:
    """The error to raise. `problem` gives the value and the rule that it breaks; `remedy` is a whole sentence."""
    return InputError(f"{place}: {problem}. {remedy}")


def warn(message: str) -> None:
    warnings.warn(message, FastdemogWarning, stacklevel=2)


def shorten(value: object, width: int = 60) -> str:
    """A value as it is quoted in a message."""
    text = repr(value)
    return text if len(text) <= width else text[: width - 1] + "…"


def listing(names: Iterable[object], most: int = 12) -> str:
    items = [str(name) for name in names]
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more


def suggest(name: str, known: Iterable[str]) -> str:
    """A remedy for an unknown name: the nearest known one, or else the list."""
    names = list(known)
    folded = {candidate.casefold(): candidate for candidate in names}
    nearest = difflib.get_close_matches(name.casefold()[:200], folded, n=1)
    if nearest:
        return f"Did you mean '{folded[nearest[0]]}'?"
    return f"Use one of: {listing(names, 20)}." if names else "Remove it, or define it."
