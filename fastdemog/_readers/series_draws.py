"""A time series from posterior draws: which elements are each rate's and stage's years."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from fastdemog._errors import listing, refuse
from fastdemog._readers.draw_names import (
    STAGE_WORDS,
    YEAR_WORDS,
    Index,
    Label,
    absent,
    how_to_name,
    match_name,
    parse_reference,
    spell,
)
from fastdemog._readers.tables import fold
from fastdemog._readers.tracks import ABUNDANCE_OPTION, Request, Track, Tracks, check_consecutive
from fastdemog._readers.variables import Axis, Draws, Element, Selection

# Labels above this are calendar years, not stages.
_CALENDAR_YEAR = 1000


def wanted_ranks(request: Request) -> dict[str, int]:
    """Each variable that the model may read, and the number of indices that it is expected to have."""
    texts = {request.abundance: 2} if any(stage not in request.names for stage in request.stages) else {}
    texts |= {name: 1 for stage in request.stages for name in request.stage_names(stage)}
    texts |= {request.data_name(rate): 1 for rate in request.rates}
    ranks = {}
    for text, rank in texts.items():
        # A table's column may have any name, so a malformed reference is refused only once it is used on draws.
        name, bracket, indices = text.partition("[")
        ranks[name.strip()] = indices.count(",") + 1 if bracket else rank
    return ranks


def _one_series(draws: Draws, selection: Selection, model_name: str) -> Selection:
    if len(selection.axes) > 1:
        first = next(iter(selection.elements.values()))
        example = spell(first.variable, [*first.index[:-1], ""])
        raise refuse(
            draws.source,
            f"{selection.text} has {len(selection.axes)} indices, but {model_name} needs one value for each year",
            f"Fix the others and leave the year blank, as in {how_to_name(model_name, example)}.",
        )
    return selection


def _rate(draws: Draws, request: Request, rate: str) -> Selection:
    reference = parse_reference(request.data_name(rate))
    selection = draws.select(reference, wanted_ranks(request))
    if selection is None:
        remedy = f"Name the variable of the rate {rate} with {how_to_name(rate)}."
        raise absent(draws.source, "variable", reference.name, draws.names, remedy)
    if not selection.axes:
        draws.notes.append(f"The rate {rate} is {selection.elements[()]} in every year.")
    return _one_series(draws, selection, rate)


def _own_stage(draws: Draws, request: Request, stage: str) -> Selection | None:
    wanted = wanted_ranks(request)
    rates = [request.data_name(rate) for rate in request.rates]
    for name in request.stage_names(stage):
        # Unasked, N.1 must not be taken as a part of N, nor a rate as an abundance.
        if stage not in request.names and (name in rates or not match_name(name, draws.names, wanted)):
            continue
        if selection := draws.select(parse_reference(name), wanted):
            if not selection.axes:
                raise refuse(
                    draws.source,
                    f"{selection.text} has no year index, but the abundance of {stage} is needed for each year",
                    f"Name a variable or a row with {how_to_name(stage, 'N[1,]')}.",
                )
            return _one_series(draws, selection, stage)
    return None


def _names_stages(axis: Axis, stages: Sequence[str]) -> bool:
    labels = {fold(str(label)) for label in axis.labels}
    return any(isinstance(label, str) for label in axis.labels) and labels >= set(map(fold, stages))


def _stage_axis(draws: Draws, abundance: Selection, stages: Sequence[str], rates: list[Selection]) -> int:
    """Which of the abundance's two axes is the stage. Names and labels decide if they can, and then lengths."""
    axes, text = abundance.axes, abundance.text.partition("[")[0]
    rate_axes = [rate.axes[0] for rate in rates if rate.axes]
    year_names = YEAR_WORDS | {axis.name for axis in rate_axes if axis.name}
    for evidence in (
        [_names_stages(axis, stages) for axis in axes],
        [axis.name in STAGE_WORDS for axis in axes],
        [axis.name in year_names for axis in reversed(axes)],
        [all(isinstance(label, int) and label > _CALENDAR_YEAR for label in axis.labels) for axis in reversed(axes)],
        [any(isinstance(label, str) for label in axis.labels) for axis in axes],
    ):
        if sum(evidence) == 1:
            return evidence.index(True)
    first, second = (len(axis.labels) for axis in axes)
    if first == second == len(stages) > 1:
        draws.notes.append(
            f"{text} has as many years as stages, and is read as {text}[stage, year]. For the other order, give "
            f"--abundance '{text}[year,stage]' (in Python, abundance='{text}[year,stage]')."
        )
    # If the second axis could be the years too, the first may be stages that the model does not have.
    could_be_years = any(0 <= second - len(axis.labels) <= 1 for axis in rate_axes)
    if first != len(stages) and second == len(stages) and not could_be_years:
        draws.notes.append(f"{text} is read as {text}[year, stage], since only its second index fits the stages.")
        return 1
    return 0


def _stage_labels(draws: Draws, abundance: Selection, axis: Axis, stages: Sequence[str]) -> list[Label]:
    by_name = {fold(str(label)): label for label in axis.labels}
    name = abundance.text.partition("[")[0]
    is_one_each = len(axis.labels) == len(stages)
    if all(fold(stage) in by_name for stage in stages) and (is_one_each or _names_stages(axis, stages)):
        labels = [by_name[fold(stage)] for stage in stages]
        if others := [label for label in axis.labels if label not in labels]:
            draws.notes.append(f"{name} also has {listing(others)}, which the model does not use.")
        return labels
    numbers = sorted(label for label in axis.labels if isinstance(label, int))
    if is_one_each and len(numbers) == len(stages):
        if numbers[0] > 1 or numbers[-1] - numbers[0] >= len(stages):
            draws.notes.append(f"The stages {listing(stages)} are read from the indices {listing(numbers)} of {name}.")
        return list(numbers)
    example = spell(name, [axis.labels[0] if other is axis else "" for other in abundance.axes])
    raise refuse(
        draws.source,
        f"{name} has {len(axis.labels)} stages ({listing(axis.labels)}), but the model has {len(stages)} "
        f"({listing(stages)})",
        f"Say where each stage is, as in {how_to_name(stages[0], example)}. If the year comes first, give "
        f"--abundance '{name}[year,stage]' (in Python, abundance='{name}[year,stage]').",
    )


def _split(draws: Draws, abundance: Selection, stages: Sequence[str], rates: list[Selection]) -> list[Selection]:
    position = _stage_axis(draws, abundance, stages, rates)
    year_axis = abundance.axes[1 - position]
    rows = []
    for label in _stage_labels(draws, abundance, abundance.axes[position], stages):
        elements: dict[Index, Element] = {
            (index[1 - position],): one for index, one in abundance.elements.items() if index[position] == label
        }
        text = spell(abundance.text.partition("[")[0], [label, ""] if position == 0 else ["", label])
        if not elements:
            raise refuse(draws.source, f"the draws hold nothing for {text}", "Save every stage.")
        rows.append(Selection(text, (year_axis,), elements))
    return rows


def _stages(draws: Draws, request: Request, rates: list[Selection]) -> list[Selection]:
    stages = request.stages
    abundance = None
    if any(stage not in request.names for stage in stages):
        abundance = draws.select(parse_reference(request.abundance), wanted_ranks(request))
    rank = len(abundance.axes) if abundance else None
    shared = []
    if abundance and rank == 2:
        shared = _split(draws, abundance, stages, rates)
    elif abundance and rank == len(stages) == 1:
        shared = [abundance]
    selections = []
    for position, stage in enumerate(stages):
        selection = shared[position] if shared and stage not in request.names else _own_stage(draws, request, stage)
        if selection:
            selections.append(selection)
            continue
        remedy = f"Name the abundance with {ABUNDANCE_OPTION}, or each stage's own variable with {how_to_name(stage)}."
        if stage in request.names or abundance is None:
            name = request.data_name(stage) if stage in request.names else request.abundance
            raise absent(draws.source, "variable", name.partition("[")[0], draws.names, remedy)
        raise refuse(
            draws.source,
            f"{abundance.text} has {rank} {'index' if rank == 1 else 'indices'}, but abundance has two, stage and year",
            f"{remedy} A further index can be fixed, as in N[,,1].",
        )
    return selections


def _years(draws: Draws, selection: Selection) -> list[int]:
    (axis,) = selection.axes
    years = sorted(label for (label,) in selection.elements if isinstance(label, int))
    if len(years) < len(selection.elements) or axis.name in STAGE_WORDS:
        raise refuse(
            draws.source,
            f"{selection.text} is indexed by {listing(axis.labels, 5)}, which are not years",
            f"Label years with whole numbers, or pick one element, such as {next(iter(selection.elements.values()))}.",
        )
    check_consecutive(f"{draws.source}, {selection.text}", years)
    return years


def _position_offset(draws: Draws, series: list[Selection], years: list[list[int]]) -> int:
    """What turns the index of a variable with no year coordinate into a year."""
    starts = {own[0] for one, own in zip(series, years, strict=True) if one.axes[0].is_labelled}
    bare = [one.text for one in series if not one.axes[0].is_labelled]
    if not starts:
        # PyMC counts from 0.
        return 1 if min(own[0] for own in years) == 0 else 0
    if bare and len(starts) > 1:
        raise refuse(
            draws.source,
            f"{listing(bare)} cannot be lined up with the other variables, whose years start in {listing(starts)}",
            "Give every variable a year coordinate.",
        )
    if bare:
        draws.notes.append(f"With no year coordinate, {listing(bare)} is taken to start in {min(starts)}.")
    return min(starts) - 1


def draw_tracks(draws: Draws, request: Request) -> Tracks:
    rates = [_rate(draws, request, rate) for rate in request.rates]
    selections = rates + _stages(draws, request, rates)
    years = [_years(draws, selection) if selection.axes else [] for selection in selections]
    offset = _position_offset(draws, [one for one in selections if one.axes], list(filter(None, years)))
    elements = [
        [selection.elements[year,] for year in own] or [selection.elements[()]]
        for selection, own in zip(selections, years, strict=True)
    ]
    blocks = draws.blocks(elements)

    def track(selection: Selection, own_years: list[int], own: list[Element], block: NDArray[np.float64]) -> Track:
        first_year = own_years[0] + (0 if selection.axes[0].is_labelled else offset) if own_years else None
        return Track(selection.text, first_year, block, lambda draw, year: draws.place(draw, own[year]))

    tracks = list(map(track, selections, years, elements, blocks))
    return Tracks(draws.source, tracks[: len(rates)], tracks[len(rates) :], draws.has_draws, draws.notes)
