"""From a model and data to a result."""

import json
import numbers
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from fastdemog._analyses.base import Analysis
from fastdemog._analyses.period import PeriodLtre
from fastdemog._analyses.sequential import SequentialLtre
from fastdemog._analyses.stretch import Stretch
from fastdemog._analyses.variance import VarianceLtre
from fastdemog._engine.results import Results, Summary
from fastdemog._errors import InputError, listing, refuse, shorten, warn
from fastdemog._execution.resources import usable_cores
from fastdemog._ltre.dataset import dataset_of
from fastdemog._ltre.model import bind_model
from fastdemog._ltre.observed import Observed, rates_in_data
from fastdemog._ltre.running import Computed, run_draws
from fastdemog._models.dynamics import ROUNDING
from fastdemog._readers.series import Series, read_series
from fastdemog._store.provenance import provenance
from fastdemog._store.saving import check_output, save_dataset
from fastdemog._study.study import Study
from fastdemog._tape import functions as fn
from fastdemog._tape.program import Fault

if TYPE_CHECKING:
    import xarray

_MAIN = ("variance_contribution", "sequential_contribution", "period_contribution", "realtime_elasticity")


@dataclass(frozen=True)
class Source:
    """A data set, and how to read it."""

    data: Any
    names: Mapping[str, str] | None
    abundance: str
    years: int | Sequence[int] | None
    #: For data that are not files.
    fallback_name: str = "the data"

    @property
    def name(self) -> str:
        paths = self.data if isinstance(self.data, list | tuple) else [self.data]
        is_named = all(isinstance(path, str | os.PathLike) for path in paths)
        return listing(map(os.fspath, paths), 4) if is_named else self.fallback_name


def analyse(
    study: Study,
    analysis: Analysis,
    sources: Sequence[Source],
    *,
    level: float,
    threads: int | None,
    out: str | os.PathLike[str] | None,
    overwrite: bool,
    command: str,
) -> "xarray.Dataset":
    """One source, or two to compare."""
    _check_options(analysis, sources, level, threads)
    if out is not None:
        check_output(out, overwrite)
    setting, dynamics, notes = bind_model(study)
    rates = rates_in_data(dynamics)
    series = [
        read_series(
            each.data,
            rates=rates,
            stages=dynamics.stages,
            abundance=each.abundance,
            names=each.names,
            years=each.years,
            checked=False,
        )
        for each in sources
    ]
    for source, own in zip(sources, series, strict=True):
        notes += [f"{source.name}: {note}" if len(sources) > 1 else note for note in _notes_on(source, own)]
    draws, has_draws = _draw_count(series, notes), any(own.has_draws for own in series)
    trajectories = [Observed(dynamics, own, k * len(series[0].years)) for k, own in enumerate(series)]
    results = Results(setting.graph)
    _build(analysis, trajectories, results, notes)
    if len(sources) == 1:
        trajectories[0].record_growth(results)
        # For every draw, these would more than double the result of a design that is not about single years.
        if not has_draws or isinstance(analysis, SequentialLtre):
            trajectories[0].record_yearly_growth(results)
    cautions = _watch_survival(trajectories, results)
    try:
        computed = run_draws(results, setting.checks.all, draws, threads or usable_cores())
    except Fault as fault:
        raise _refusal(fault, sources, series) from None
    cautions += _draws_left_out(computed, analysis, sources, series, draws)
    for caution in cautions:
        warn(caution)
    attributes = provenance(kind="ltre", command=command, seed=None, study_text=study.to_toml())
    attributes |= {"data": sources[0].name, "notes": json.dumps(notes + cautions)}
    attributes |= {"versus": sources[1].name} if len(sources) > 1 else {}
    attributes |= {"level": float(level)} if has_draws else {}
    result = dataset_of(computed, has_draws=has_draws, level=level, attributes=attributes)
    if out is not None:
        save_dataset(result, out, overwrite=overwrite)
    return result


def _check_options(analysis: Analysis, sources: Sequence[Source], level: object, threads: object) -> None:
    if not isinstance(level, float) or not 0 < level < 1:
        raise refuse("level", f"{shorten(level)} is not between 0 and 1", "Give a fraction, such as 0.95.")
    if threads is not None and (not isinstance(threads, numbers.Integral) or not 1 <= int(threads) <= 4096):
        raise refuse("threads", f"{shorten(threads)} is not a whole number from 1 to 4,096", "Give one in that range.")
    if len(sources) > 1 and not isinstance(analysis, SequentialLtre | PeriodLtre):
        remedy = "Choose sequential, to compare them year by year, or period, to compare their mean log growth."
        raise refuse("design", "this design does not compare two data sets", remedy)
    for source in sources:
        if not isinstance(source.abundance, str) or not isinstance(source.names, Mapping | None):
            remedy = 'Write abundance="N" and names={"phi": "survival"}.'
            raise refuse("abundance and names", "these are not a name and a dict of names", remedy)


def _notes_on(source: Source, series: Series) -> list[str]:
    if not series.has_draws:
        for year in series.years[~series.abundance[0, :-1].any(axis=1)][:1]:
            problem = f"the population is 0 in {year}, so it has no structure and no growth rate"
            raise refuse(source.name, problem, "Leave out the years up to it, or from it on.")
    if series.has_end:
        return list(series.notes)
    unknown = f"With no abundance in {series.years[-1] + 1}, remainders that need the last step's growth are NaN."
    return [*series.notes, unknown]


def _draw_count(series: Sequence[Series], notes: list[str]) -> int:
    """A table, or a single draw, is compared with every draw of the other."""
    counts = [own.draws for own in series if own.draws > 1] or [1]
    if len(set(counts)) > 1:
        notes.append(f"Of {counts[0]:,} and {counts[1]:,} draws, the first {min(counts):,} of each are paired.")
    return min(counts)


def _build(analysis: Any, trajectories: Sequence[Observed], results: Results, notes: list[str]) -> None:
    if len(trajectories) == 1:
        (only,) = trajectories
        if only.loop.count < 2 and isinstance(analysis, VarianceLtre):
            raise refuse("variance_ltre", "the data have one step, and so no variance", "Give two or more years.")
        analysis._build(only, results)
        return
    first, second = trajectories
    if isinstance(analysis, PeriodLtre):
        analysis._compare(first, second, results)
        return
    years = range(max(first.times[0], second.times[0]), min(first.times[-1], second.times[-1]) + 1)
    if not years:
        spans = " and ".join(f"{each.times[0]} to {each.times[-1]}" for each in trajectories)
        remedy = "Label the years that should be compared alike, or use the period design."
        raise refuse("versus", f"the two data sets, {spans}, have no year in common", remedy)
    if first.times != second.times:
        notes.append(f"The years that both data sets have are compared: {years[0]} to {years[-1]}.")
    stretches = [Stretch(each, years[0] - each.times[0], len(years)) for each in trajectories]
    analysis._compare(*stretches, years, results)


def _watch_survival(trajectories: Sequence[Observed], results: Results) -> list[str]:
    """A list that, after the run, has a caution if more survive than were there."""
    cautions: list[str] = []
    excesses = [[each.loop.sum(fn.less(1 + ROUNDING, x)) for x in each.survival_sums()] for each in trajectories]

    def caution(summary: Summary) -> dict[str, np.ndarray]:
        stages = np.array(trajectories[0].dynamics.stages)[(summary.mean("excess")[0] > 0).any(axis=0)]
        if stages.size:
            cautions.append(
                f"Survival from {listing(stages)} sums above 1 in some years. Check that rates are fractions, not "
                "percentages, and that reproduction and immigration are under `fecundity`."
            )
        return {}

    if excesses[0]:
        results.reduced("excess", excesses)
        results.derive([], caution)
    return cautions


def _refusal(fault: Fault, sources: Sequence[Source], series: Sequence[Series]) -> InputError:
    for own in series:
        try:
            own.check()
        except InputError as error:
            return error
    if fault.step is None:
        return refuse(fault.place, fault.problem, fault.remedy)
    which = int(fault.step >= len(series[0].years))
    year = series[which].years[fault.step - which * len(series[0].years)]
    draw = f", draw {(fault.replicate or 0) + 1}" if series[which].has_draws else ""
    remedy = "Give rates on their natural scale, and look for a code such as -999 that stands for a missing value."
    return refuse(f"{sources[which].name}{draw}, year {year}", f"in {fault.place}, {fault.problem}", remedy)


def _draws_left_out(
    computed: Computed, analysis: Analysis, sources: Sequence[Source], series: Sequence[Series], draws: int
) -> list[str]:
    """A caution for each cause. Refuses data that leave nothing."""
    values = next(values for variable, values in computed.per_draw.items() if variable.name in _MAIN)
    lost = np.flatnonzero(~np.isfinite(values).all(axis=tuple(range(values.ndim - 1))))
    if not lost.size:
        return []
    is_empty = np.zeros(len(lost), bool)
    for own in series:
        is_empty |= np.any(sum(stage[lost % own.draws, : len(own.years)] for stage in own.by_stage) == 0, axis=1)
    cause, remedy = "growth is 0 or a sensitivity is not finite", "Look for rates at which the matrix has no slope."
    if isinstance(analysis, PeriodLtre) and analysis.method != "exact":
        cause = "a rate's mean or sd is 0 in one period only, or its mean changes sign (or else growth is 0)"
        remedy = "The exact method takes no logarithm of them: use --method exact."
    causes = [
        (int(is_empty.sum()), "the population is 0 in some year", "Analyse years in which it is present."),
        (int((~is_empty).sum()), cause, remedy),
    ]
    if len(lost) == draws:
        _, cause, remedy = max(causes)
        raise refuse(sources[0].name, f"there is no LTRE, because {cause}" + " in every draw" * (draws > 1), remedy)
    return [
        f"{count:,} of {draws:,} draws are left out (NaN), because {cause}. {remedy}"
        for count, cause, remedy in causes
        if count
    ]
