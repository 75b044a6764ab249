"""Yearly rates and abundance for a transient LTRE, from a table or from posterior draws."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastdemog._errors import listing, refuse, shorten, suggest
from fastdemog._readers import limits
from fastdemog._readers.chains import Chains
from fastdemog._readers.series_draws import draw_tracks, wanted_ranks
from fastdemog._readers.series_table import holds_years, table_tracks
from fastdemog._readers.sources import Opened, open_data
from fastdemog._readers.tracks import FIRST_YEAR_OPTION, Request, Track, Tracks


@dataclass(frozen=True)
class Series:
    """Each rate is (draws, steps), and each stage (draws, steps + 1) or, without the last abundance, (draws, steps).

    A table has one draw. They may be views of a user's arrays, since a copy would cost more than the LTRE.
    """

    by_rate: Sequence[NDArray[np.float64]]
    by_stage: Sequence[NDArray[np.float64]]
    #: The label of each step's start.
    years: NDArray[np.int64]
    has_draws: bool
    notes: tuple[str, ...]
    #: Refuses, with its place, a value that is missing or infinite, or an abundance that is negative.
    check: Callable[[], None]

    @property
    def draws(self) -> int:
        return len(self.by_stage[0])

    @property
    def has_end(self) -> bool:
        return self.by_stage[0].shape[1] > len(self.years)

    @property
    def rates(self) -> NDArray[np.float64]:
        """A copy, as (draws, steps, rates)."""
        return np.moveaxis(np.reshape(self.by_rate, (-1, self.draws, len(self.years))), 0, -1)

    @property
    def abundance(self) -> NDArray[np.float64]:
        """A copy, as (draws, steps + 1, stages), with NaN for a last year that the data lack."""
        padding = ((0, 0), (0, 0 if self.has_end else 1), (0, 0))
        return np.pad(np.stack(self.by_stage, axis=-1), padding, constant_values=np.nan)


def _tracks(opened: Opened, request: Request, *, years_are_given: bool) -> Tracks:
    if not isinstance(opened, list):
        return draw_tracks(opened, request)
    if not holds_years(opened[0], request):
        return draw_tracks(Chains(opened), request)
    tracks = table_tracks(opened[0], request, years_are_given=years_are_given)
    if len(opened) > 1:
        raise refuse(
            opened[0].source,
            "this is a table with a row for each year, but only chains of draws can be joined",
            "Give one table, with all the rates and stages.",
        )
    return tracks


def _covered(source: str, name: str, tracks: list[Track]) -> range:
    """From the first to the last year in which any of the tracks has a value."""
    years = [
        year
        for track in tracks
        for year, values in zip(track.years, track.values.T, strict=True)
        if not (np.isnan(values[0]) and np.isnan(values).all())
    ]
    if not years:
        raise refuse(source, f"{name} has no values", "Fill it in; a missing value is never read as 0.")
    return range(min(years), max(years) + 1)


def _span(years: range, shift: int) -> str:
    return f"{years[0] + shift}" if len(years) == 1 else f"{years[0] + shift} to {years[-1] + shift}"


def _labels(years: object) -> NDArray[np.int64]:
    remedy = f"Give the first year, as in {FIRST_YEAR_OPTION}, or all the years in order."
    try:
        labels = np.asarray(years)
    except ValueError:
        labels = np.empty(0)
    is_numeric = labels.dtype.kind in "iuf" and labels.ndim <= 1 and labels.size > 0
    if not is_numeric or not ((np.abs(labels) <= limits.LARGEST_INDEX) & (labels == np.round(labels))).all():
        raise refuse("years", f"{shorten(years)} is not one or more whole numbers", remedy)
    whole = labels.astype(np.int64)
    for position in np.flatnonzero(np.diff(whole.ravel()) != 1)[:1]:
        raise refuse(
            "years", f"{whole[position]} is followed by {whole[position + 1]}, but years must rise by one", remedy
        )
    return whole


def _label_shift(labels: NDArray[np.int64] | None, present: range, steps: range) -> int:
    """What turns the data's years into the user's, who labels them from the first year that the data have."""
    if labels is None:
        return 0
    fewest, most = steps.stop - present.start, max(present.stop, steps.stop + 1) - present.start
    if labels.ndim and not fewest <= len(labels) <= most:
        raise refuse(
            "years",
            f"there are {len(labels)} labels, but the data have {len(present)} years",
            f"Label every year of the data, or only the first, as in {FIRST_YEAR_OPTION}.",
        )
    return int(labels.flat[0]) - present.start


def _window(track: Track, years: range, source: str) -> NDArray[np.float64]:
    if track.first_year is None:
        return np.broadcast_to(track.values, (len(track.values), len(years)))
    if years[0] not in track.years or years[-1] not in track.years:
        raise refuse(
            source, f"{track.name} covers fewer years than the other stages", "Save every stage in every year."
        )
    return track.values[:, years.start - track.first_year :][:, : len(years)]


def _check(track: Track, values: NDArray[np.float64], first_year: int, *, is_abundance: bool) -> None:
    start = 0 if track.first_year is None else first_year - track.first_year
    bad = ~np.isfinite(values)
    if is_abundance:
        bad |= values < 0
    if bad.any():
        draw, year = divmod(int(bad.argmax()), values.shape[1])
        value, place = values[draw, year], track.place(draw, start + year)
        if np.isnan(value):
            raise refuse(
                place,
                "the value is missing, within the years analysed",
                "Fill it in, or leave out the years up to it or from it on; a missing value is never read as 0.",
            )
        if np.isinf(value):
            raise refuse(place, "the value is infinite", "Give a finite number.")
        raise refuse(place, f"the abundance {value:g} is negative", "Give abundance on its natural scale, from 0 up.")


def _has_year(track: Track, year: int) -> bool:
    return year in track.years and not np.isnan(track.values[:, year - track.years.start]).any()


def _assemble(tracks: Tracks, labels: NDArray[np.int64] | None) -> Series:
    source, varying = tracks.source, [track for track in tracks.rates if track.years]
    covered = [(track.name, _covered(source, track.name, [track])) for track in varying]
    counted = _covered(source, "abundance", tracks.stages)
    spans = [counted, *(years for _, years in covered)]
    # With only constant rates, nothing says that a step follows the last count.
    stop = min(years.stop for years in spans) if varying or len(counted) == 1 else counted.stop - 1
    steps = range(max(years.start for years in spans), stop)
    if not steps:
        ranges = listing(f"{name} has {_span(years, 0)}" for name, years in [*covered, ("abundance", counted)])
        raise refuse(source, f"no year has every rate and the abundance: {ranges}", "Number their years alike.")
    extents = [track.years for track in varying + tracks.stages]
    present = range(min(years.start for years in extents), max(years.stop for years in extents))
    shift = _label_shift(labels, present, steps)

    rates = [_window(track, steps, source) for track in tracks.rates]
    has_end = all(_has_year(track, steps.stop) for track in tracks.stages)
    counts = range(steps.start, steps.stop + has_end)
    abundance = [_window(track, counts, source) for track in tracks.stages]

    def check() -> None:
        for position, (track, values) in enumerate(zip(tracks.rates + tracks.stages, rates + abundance, strict=True)):
            _check(track, values, steps.start, is_abundance=position >= len(rates))

    notes = list(dict.fromkeys(tracks.notes))
    if labels is not None and shift and present.start != 1:
        notes.append(f"The data's year {present.start} is labelled {present.start + shift}.")
    if steps.stop in counted and not has_end:
        notes.append(f"The abundance in {steps.stop + shift}, after the last step, is incomplete and is not used.")
    if steps.start > present.start or steps.stop + 1 < present.stop or any(years != steps for _, years in covered):
        notes.append(_coverage_note(steps, [*covered, ("abundance", counted)], shift))
    return Series(rates, abundance, np.array(steps, dtype=np.int64) + shift, tracks.has_draws, tuple(notes), check)


def _coverage_note(steps: range, covered: list[tuple[str, range]], shift: int) -> str:
    names = defaultdict(list)
    for name, years in covered:
        names[years].append(name)
    parts = "; ".join(f"{listing(group)} in {_span(years, shift)}" for years, group in names.items())
    return (
        f"The steps analysed start in {_span(steps, shift)}, the years that every rate and the abundance cover. "
        f"The data have {parts}."
    )


def read_series(
    data: Any,
    *,
    rates: Sequence[str],
    stages: Sequence[str],
    abundance: str = "N",
    names: Mapping[str, str] | None = None,
    years: int | Sequence[int] | None = None,
    checked: bool = True,
) -> Series:
    """Read the steps that every rate and the abundance cover. docs/data-files.md gives the formats and the rules.

    `names` maps a rate, a stage or 'year' to the data's name for it. `years` is the label of the data's first year,
    or of all of them. A caller that looks at every value anyway can leave `Series.check` until it meets a bad one.
    """
    known = [*rates, *stages, "year"]
    for name, value in (names or {}).items():
        if name not in known:
            raise refuse(
                "--name (names= in Python)",
                f"{shorten(name)} is not a rate or a stage of the model",
                f"{suggest(str(name), known)} The model's name comes first, then the data's.",
            )
        if not isinstance(value, str) or not value.strip():
            raise refuse(f"the name for {name}", f"{shorten(value)} is not a name", "Name a column or a variable.")
    request = Request(rates, stages, abundance.strip(), names or {})
    with open_data(data, wanted_ranks(request)) as opened:
        if years is None and isinstance(data, dict) and not isinstance(opened, list):
            years = data.get(request.data_name("year"))
        labels = None if years is None else _labels(years)
        series = _assemble(_tracks(opened, request, years_are_given=years is not None), labels)
    if checked or not series.has_draws:
        series.check()
    return series
