"""Write the tables of docs/results.md from the variables' declarations: python scripts/result_variables.py"""

import importlib
import pkgutil
from pathlib import Path

import fastdemog
from fastdemog._variables import CATALOGUE, Variable

PAGE = Path(__file__).resolve().parents[1] / "docs" / "results.md"
MARK = "<!-- scripts/result_variables.py writes the rest of this page. -->"
#: The variables that these modules declare have tables of their own.
OTHER_KINDS = {"_mortality.variables": "Mortality fits", "_asymptotics.analysis": "`analyse_matrices`"}


def declared() -> dict[str, list[Variable]]:
    """Each table's variables, by its heading."""
    for module in pkgutil.walk_packages(fastdemog.__path__, "fastdemog."):
        if not module.name.endswith("__main__"):
            importlib.import_module(module.name)
    others = {heading: variables_of(module) for module, heading in OTHER_KINDS.items()}
    elsewhere = {variable for variables in others.values() for variable in variables}
    return {
        "Runs and LTREs": [CATALOGUE[name] for name in sorted(CATALOGUE) if CATALOGUE[name] not in elsewhere]
    } | others


def variables_of(module: str) -> list[Variable]:
    found = []
    for value in vars(importlib.import_module(f"fastdemog.{module}")).values():
        items = value.values() if isinstance(value, dict) else value if isinstance(value, tuple | list) else [value]
        found += [item for item in items if isinstance(item, Variable)]
    return list(dict.fromkeys(found))


def page() -> str:
    lines = [PAGE.read_text(encoding="utf-8").partition(MARK)[0] + MARK]
    for heading, variables in declared().items():
        lines += ["", f"## {heading}", "", "| Variable | Dimensions | Meaning |", "|---|---|---|"]
        for variable in variables:
            dimensions = ", ".join(["…"] * variable.per_sample + list(variable.dims))
            meaning = variable.description.replace("|", r"\|").replace("<", r"\<").replace("*", r"\*")
            lines.append(f"| `{variable.name}` | {dimensions} | {meaning} |")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
