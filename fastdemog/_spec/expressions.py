"""Parsing expressions against an allow-list. Nothing that a user writes is ever executed."""

import ast
import functools
import math
import re
from dataclasses import dataclass

from fastdemog._errors import shorten, suggest

MOST_CHARACTERS = 10_000
MOST_BRACKETS = 50

#: The least and the most arguments of each function.
FUNCTIONS = {
    **dict.fromkeys(("exp", "expm1", "log", "log1p", "sqrt", "logit", "logistic", "abs", "floor"), (1, 1)),
    **dict.fromkeys(("min", "max"), (2, 1000)),
    "where": (3, 3),
}
_R_NAMES = {"ifelse": "where", "plogis": "logistic", "qlogis": "logit", "pmin": "min", "pmax": "max", "ln": "log"}
_INSTEAD_OF = {
    "=": "Compare with ==.",
    "&": "Multiply comparisons.",
    "|": "Use max() of comparisons.",
    "×": "Write a product with *.",
    **dict.fromkeys("‘’“”", "Retype it as a plain quote."),
    "[": "Use round brackets, and put a name such as `S[1]` in backticks.",
}
_OPERATORS: dict[type, str] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.Pow: "**",
    ast.Mod: "%",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
}
_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>[^\W\d][\w.]*)|`(?P<quoted>[^`]+)`
    |'(?P<label>[^']*)'|"(?P<label2>[^"]*)"|(?P<symbol>\*\*|%%|[<>=!]=|[-+*/^%<>(),−–])|(?P<other>\S)""",
    re.VERBOSE,
)
_SYNTAX = "Expressions have numbers, names, + - * / ** %, comparisons, brackets and functions such as exp()."


class Objection(ValueError):
    """Bad input whose place the caller knows."""

    def __init__(self, problem: str, remedy: str) -> None:
        super().__init__(problem, remedy)
        self.problem, self.remedy = problem, remedy


@dataclass(frozen=True)
class Name:
    text: str


@dataclass(frozen=True)
class Label:
    text: str


@dataclass(frozen=True)
class Call:
    function: str
    arguments: int


Term = float | Name | Label | Call


def names_in(*expressions: float | str | None) -> list[str]:
    """The names that expressions use, in order of appearance."""
    terms = (term for text in expressions if isinstance(text, str) for term in parse(text))
    return list(dict.fromkeys(term.text for term in terms if isinstance(term, Name)))


def quote(name: str) -> str:
    """A name as an expression."""
    return name if re.fullmatch(r"[^\W\d][\w.]*", name) else f"`{name}`"


@functools.lru_cache(maxsize=4096)
def parse(text: str) -> tuple[Term, ...]:
    """An expression in postfix order."""
    if len(text) > MOST_CHARACTERS:
        problem = f"the expression has {len(text):,} characters, above the limit of {MOST_CHARACTERS:,}"
        raise Objection(problem, "Name its parts under [parameters] or [rates].")
    source, atoms = _with_placeholders(text)
    try:
        tree = ast.parse(source, mode="eval").body
    except SyntaxError:
        remedy = "Look for a missing operator or bracket: a product needs *, and a name with spaces needs `backticks`."
        raise Objection(f"{shorten(text)} is not a whole expression", remedy) from None
    except (RecursionError, MemoryError):
        raise Objection(f"{shorten(text)} has too many operators in a row", "Split it into named parts.") from None
    terms: list[Term] = []
    stack: list[ast.expr | Term] = [tree]
    while stack:
        item = stack.pop()
        if isinstance(item, ast.expr):
            stack += reversed(_parts(item, atoms, text))
        else:
            terms.append(item)
    return tuple(terms)


def _with_placeholders(text: str) -> tuple[str, dict[str, Term]]:
    """Python's parser sees only operators, so `lambda`, `S.a` and `φ` are names like any other."""
    pieces, depth = [], 0
    atoms: dict[str, Term] = {}
    for token in _TOKEN.finditer(text):
        kind = token.lastgroup or ""
        found = token[kind]
        if kind == "other":
            raise Objection(f"{shorten(text)} has the character {found!r}", _INSTEAD_OF.get(found, _SYNTAX))
        if kind == "symbol":
            depth += (found == "(") - (found == ")")
            if depth > MOST_BRACKETS:
                problem = f"{shorten(text)} nests brackets more than {MOST_BRACKETS} deep"
                raise Objection(problem, "Split it into named parts.")
            pieces.append({"^": "**", "%%": "%", "−": "-", "–": "-"}.get(found, found))
            continue
        if kind == "number" and math.isinf(float(found)):
            raise Objection(f"{shorten(found)} is too large a number", "Keep numbers below 1e308.")
        pieces.append(f"a{len(atoms)}")
        atoms[pieces[-1]] = float(found) if kind == "number" else Label(found) if "label" in kind else Name(found)
    return " ".join(pieces), atoms


def _parts(node: ast.expr, atoms: dict[str, Term], text: str) -> list[ast.expr | Term]:
    match node:
        case ast.Name(placeholder):
            return [atoms[placeholder]]
        case ast.UnaryOp(ast.UAdd(), operand):
            return [operand]
        case ast.UnaryOp(ast.USub(), operand):
            return [operand, -1.0, Call("*", 2)]
        case ast.BinOp(left, operator, right) | ast.Compare(left, [operator], [right]) if type(operator) in _OPERATORS:
            return [left, right, Call(_OPERATORS[type(operator)], 2)]
        case ast.Compare():
            raise Objection(f"{shorten(text)} chains comparisons", "Write (a < x) * (x < b).")
        case ast.Call(ast.Name(placeholder), arguments, []) if isinstance(name := atoms[placeholder], Name):
            return [*arguments, _call(name.text, len(arguments))]
        case ast.Call(_, _, []):
            raise Objection(f"{shorten(text)} has no operator before a bracket", "Write a product with *.")
    raise Objection(f"{shorten(text)} is not one arithmetic expression", _SYNTAX + " Decimals take a point.")


def _call(function: str, count: int) -> Call:
    if function not in FUNCTIONS:
        remedy = f"Use {_R_NAMES[function]}()." if function in _R_NAMES else suggest(function, FUNCTIONS)
        raise Objection(f"there is no function {shorten(function)}", f"{remedy} For a product, write *.")
    least, most = FUNCTIONS[function]
    if not least <= count <= most:
        wanted = str(least) if least == most else f"{least} to {most}"
        raise Objection(f"{function}() is given {count} arguments, but takes {wanted}", "Check its commas.")
    return Call(function, count)
