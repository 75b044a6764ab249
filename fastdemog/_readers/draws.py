"""Posterior draws of a model's constant parameters."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from fastdemog._errors import refuse, shorten
from fastdemog._readers.chains import Chains
from fastdemog._readers.draw_names import absent, parse_reference
from fastdemog._readers.sources import open_data


def read_parameter_draws(data: object, variables: Mapping[str, str]) -> dict[str, NDArray[np.float64]]:
    """The draws of each model name's scalar variable, such as mean.phij or phi[2]. Chains follow one another."""
    if not variables:
        raise refuse("the draws", "no variable is named", "Say which variable each parameter takes its draws from.")
    references = [parse_reference(text) for text in variables.values()]
    ranks = {reference.name: len(reference.slots or ()) for reference in references}
    with open_data(data, ranks) as opened:
        draws = Chains(opened) if isinstance(opened, list) else opened
        elements = []
        for reference in references:
            selection = draws.select(reference, ranks)
            if selection is None:
                raise absent(draws.source, "variable", reference.name, draws.names, "")
            element, *others = selection.elements.values()
            if others:
                raise refuse(
                    draws.source,
                    f"{shorten(reference.text)} has {len(others) + 1} values in each draw, but a parameter has one",
                    f"Name one of them, such as {element}.",
                )
            elements.append(element)
        if not draws.has_draws:
            raise refuse(draws.source, "there is no axis of draws", "Give one, named 'draw' in a Dataset.")
        values = draws.values(elements)
        for draw, column in np.argwhere(~np.isfinite(values))[:1]:
            problem = "missing" if np.isnan(values[draw, column]) else "infinite"
            raise refuse(draws.place(draw, elements[column]), f"the value is {problem}", "Remove that draw.")
    return {name: np.ascontiguousarray(column) for name, column in zip(variables, values.T, strict=True)}
