"""Where a fitted model does not follow a table, and the `where` that would leave those rows out.

A fit that misses its data also takes the noise as larger, which hides the miss. So a gap is judged
against the scatter that the data show by themselves: that among replicates, or else that from one
time to the next.
"""

import math
from collections.abc import Iterator, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from survres.datasets.caveats import GROSS
from survres.lab.calibration.cultures import CultureTable
from survres.lab.calibration.films import FilmTable, life_terms
from survres.lab.calibration.settings import Values, condition_name
from survres.lab.calibration.tables import Table
from survres.lab.fitting import cautions
from survres.lab.likelihood.film import IMPOSSIBLE
from survres.lab.likelihood.risks import numbered
from survres.lab.tables.cells import some_of
from survres.model.laws import Floats
from survres.sheets.columns import Mask
from survres.specs.level_columns import in_yaml
from survres.words import counted

#: For each kind, the gaps that are worth a warning and that are gross. Those of counts are the
#: logarithms of factors, and the others are shares. Sound fits of real plates stay below the
#: second.
_GAPS = {"counts": (math.log(1.15), math.log(2.0)), "shares": (0.05, 0.25), "wells": (0.15, 0.35)}
_SIGNIFICANT = 4.5  # standard errors, which chance passes in one of 150,000 comparisons
_FEWEST_DEGREES = 8  # of freedom, from which a scatter is known well enough for that
_GROSS_SHARE = 0.02  # of a table's conditions and times. Fewer, or only one, are outliers.
#: Counts level off if they first grow by a factor of 2, and then at a third of that rate or less,
#: while the model grows by a further 25% beyond them.
_GROWTH, _SLOWER, _OVERSHOOT = math.log(2.0), 1 / 3, math.log(1.25)
_UNCROWDED = math.log(3.0)  # a culture that is so far below its plateau is taken to grow freely
_FEWEST_TIMES = 3
_MOST_GROUPS = 24  # of a film, whose curves are compared


class Misfit(NamedTuple):
    is_gross: bool
    text: str


def misfits_of(table: Table, values: Values, fineness: int) -> list[Misfit]:
    """All the ways in which the model with these parameters misses a table."""
    if isinstance(table, FilmTable):
        return list(_of_a_film(table, values, fineness))
    assert isinstance(table, CultureTable)
    means = compared(table, values)
    return list(_of_a_plateau(table, means)) or list(_of_cultures(table, means))


def _verdict(table: Table, is_gross: bool, text: str) -> Misfit:
    lead = f"The fit {GROSS}" if is_gross else "The fit does not follow the data"
    return Misfit(is_gross, f"{lead} in {table.title}: {text}")


def _remedy(condition: str) -> str:
    return f"To leave those rows out, add {in_yaml(condition)} to the table's `where`."


def compared(table: CultureTable, values: Values) -> pd.DataFrame:
    """One line for each condition and time, in their order.

    It has the first `row`, the `series` (a number for the condition), the `time`, the `count` of
    rows, the mean values that were `seen` and `fitted`, their `gap`, and its significance `z`.
    """
    rows, likelihood = table.rows, table.likelihood()
    expected, sd = likelihood.expected(values)
    residuals, seen = likelihood.noise.residuals(expected, sd), rows.values
    # A value under a limit agrees with any smaller one.
    is_hidden = rows.is_below & (expected <= seen)
    residuals, seen = np.where(is_hidden, 0.0, residuals), np.where(is_hidden, expected, seen)
    if table.kind == "wells":
        seen, expected = seen / np.maximum(rows.trials, 1), -np.expm1(-expected)
    columns = [rows.columns[name] for name in table.design]
    series = numbered(np.zeros(len(rows)), *columns)[1]
    firsts, groups = numbered(series, rows.times)
    counts = np.bincount(groups)

    def mean(numbers: Floats) -> Floats:
        if table.noise == "lognormal" and numbers is not residuals:
            return np.exp(np.bincount(groups, np.log(np.maximum(numbers, 1e-300))) / counts)
        return np.bincount(groups, numbers) / counts

    seen, fitted, shifts = mean(seen), mean(expected), mean(residuals)
    if table.kind == "counts":
        least = (
            1e-300 if table.noise == "lognormal" else mean(sd) if table.noise == "normal" else 1.0
        )
        gaps = np.log(np.maximum(seen, least) / np.maximum(fitted, least))
    else:
        gaps = (seen - fitted) / table.whole
    scatter = _scatter(table, residuals - shifts[groups], ~rows.is_below, shifts, series[firsts])
    found = {"row": firsts, "series": series[firsts], "time": rows.times[firsts], "count": counts}
    means = {"seen": seen, "fitted": fitted, "gap": gaps, "z": shifts * np.sqrt(counts) / scatter}
    return pd.DataFrame(found | means)


def _scatter(
    table: CultureTable, within: Floats, is_seen: Mask, shifts: Floats, series: np.ndarray
) -> float:
    """That of a residual, in units of the noise's own. It is 1 where the data cannot show it."""
    least = 1.0 if table.noise in ("poisson", "binomial") else 1e-9
    if (degrees := int(is_seen.sum()) - len(shifts)) >= _FEWEST_DEGREES:
        return max(math.sqrt(within[is_seen] @ within[is_seen] / degrees), least)
    bends = np.diff(shifts, 2)[series[2:] == series[:-2]]
    if len(bends) < _FEWEST_TIMES:
        return 1.0
    # The median is 0.67 standard deviations, of which a second difference has √6. Twice that
    # scatter is taken from few, which may be small by chance.
    scatter = float(np.median(np.abs(bends))) / 0.6745 / math.sqrt(6)
    return max(min(scatter * (1 + (len(bends) < 3 * _FEWEST_DEGREES)), 1.0), least)


def _place(table: CultureTable, row: int) -> str:
    columns = {name: table.columns[name] for name in table.design}
    times = {table.time: table.rows.times / table.time_scale} if table.time else {}
    return condition_name(columns | times, row) or f"line {table.rows.lines[row]}"


def _of_cultures(table: CultureTable, means: pd.DataFrame) -> Iterator[Misfit]:
    sizes, (notable, gross) = (
        means["gap"].abs() * (means["z"].abs() > _SIGNIFICANT),
        _GAPS[table.kind],
    )
    if sizes.max() <= notable:
        return
    is_gross = bool(np.sum(sizes > gross) > max(1, _GROSS_SHARE * len(means)))
    is_missed, worst = sizes > (gross if is_gross else notable), means.iloc[int(sizes.argmax())]
    text = (
        f"it is clearly off at {is_missed.sum()} of {len(means)} conditions and times. At "
        f"{_place(table, int(worst['row']))}, the data have {worst['seen']:.3g} and the model "
        f"{worst['fitted']:.3g}."
    )
    if is_gross and (
        condition := _leaving_out(table, means, is_missed.to_numpy(), int(worst["row"]))
    ):
        text += f" {_remedy(condition)}"
    yield _verdict(table, is_gross, text)


def _leaving_out(
    table: CultureTable, means: pd.DataFrame, is_missed: Mask, worst: int
) -> str | None:
    """The condition that leaves out the worst row, and the most missed ones for each other one."""
    rows, options = means["row"].to_numpy(), dict[str, Mask]()
    for name in table.design:
        column = table.columns[name]
        options[f"{name}!={column[worst]:.12g}"] = column[rows] == column[worst]
    times = table.rows.times / table.time_scale
    for time in np.unique(times[rows[is_missed]]) if table.time else ():
        if time <= times[worst]:
            options[f"{table.time}<{time:.12g}"] = times[rows] >= time
    useful = {text: x for text, x in options.items() if not x.all()}
    return max(
        useful,
        key=lambda x: np.sum(useful[x] & is_missed) - np.sum(useful[x] & ~is_missed) / 2,
        default=None,
    )


def _of_a_plateau(table: CultureTable, means: pd.DataFrame) -> Iterator[Misfit]:
    """Counts that stop growing where the model goes on."""
    found = []
    for _, own in means.groupby("series") if table.kind == "counts" else ():
        own = own[own["seen"] > 0]
        if len(own) > _FEWEST_TIMES and (last := _last_free_time(own)) is not None:
            found.append((last, int(own["row"].iloc[0])))
    if found:
        last, row = min(found)
        where = condition_name({name: table.columns[name] for name in table.design}, row)
        others = f" and in {counted(len(found) - 1, 'other condition')}" * (len(found) > 1)
        text = (
            f"the counts level off{f' at {where}' * bool(where)}{others}, as those of crowded "
            "cultures do. No branching model can follow that, since its cells are independent. "
        )
        yield _verdict(table, True, text + _remedy(f"{table.time}<={last / table.time_scale:.12g}"))


def _last_free_time(series: pd.DataFrame) -> float | None:
    """If a time course levels off and the model does not, the last time before it is crowded."""
    times, gaps, z = (series[name].to_numpy() for name in ("time", "gap", "z"))
    logs = np.log(series["seen"].to_numpy())

    def lines(knee: float) -> tuple[float, float, float, float]:
        """The misfit of two lines that meet at a time, their slopes, and that time."""
        parts = np.column_stack(
            [np.ones(len(times)), np.minimum(times, knee), np.maximum(times, knee)]
        )
        numbers = np.linalg.lstsq(parts, logs)[0]
        return float(np.sum((parts @ numbers - logs) ** 2)), numbers[1], numbers[2], knee

    _, early, late, knee = min(
        map(lines, np.unique(np.quantile(times[1:-1], np.linspace(0, 1, 30), method="lower")))
    )
    if early * (knee - times[0]) < _GROWTH or abs(late) > _SLOWER * early:
        return None
    after = times >= knee
    centred = times[after] - times[after].mean()
    trend = centred @ gaps[after] / (centred @ centred)
    if -trend * (times[-1] - knee) < _OVERSHOOT or -centred @ z[
        after
    ] < _SIGNIFICANT * np.linalg.norm(centred):
        return None
    crowded = int(np.argmax(logs > logs[after].mean() - _UNCROWDED))
    return float(min(times[max(crowded - 1, _FEWEST_TIMES - 1)], knee))


def _of_a_film(table: FilmTable, values: Values, fineness: int) -> Iterator[Misfit]:
    cells, terms = table.cells, table.likelihood(fineness).cell_terms(values)
    impossible = np.flatnonzero(terms < 0.9 * IMPOSSIBLE)
    for row in impossible[:1]:
        text = (
            f"the model gives no chance to {counted(len(impossible), 'cell')}, such as one that "
            f"{cells.fates[row]} after {cells.ages[row]:.4g}{_at(table, row)}. Add an event that "
            "can happen there, such as a death that needs no drug."
        )
        yield _verdict(table, True, text)
        return
    groups = sorted(table.groups, key=lambda group: -len(group.rows))[:_MOST_GROUPS]
    for fate in sorted(set(cells.fates.tolist()) - {"censored"}):
        gaps = []
        for (rows, type), point in zip(groups, table.points(values, groups), strict=True):
            predict = partial(life_terms, model=table.template.as_model(point), type=type)
            gaps += [
                (x, int(rows[0])) for x in cautions.misfits(predict, some_of(cells, rows), fate)
            ]
        if gaps:
            worst, row = max(gaps)
            count = len({row for x, row in gaps if x.is_gross == worst.is_gross})
            text = f"it is clearly off in {count} of {len(groups)} conditions. "
            text += f"For one{_at(table, row)}, {worst.text}"
            varied = [x for x, column in table.columns.items() if np.ptp(column)]
            if worst.is_gross and varied:
                text += f" {_remedy(f'{varied[0]}!={table.columns[varied[0]][row]:.12g}')}"
            yield _verdict(table, worst.is_gross, text)


def _at(table: FilmTable, row: int | np.integer) -> str:
    name = table.group_name(row)
    return f" at {name}" * bool(name)


def errors_of(table: CultureTable, values: Values) -> Mapping[str, float]:
    """How far off the model is over a table's conditions and times, typically and at most.

    For counts these are factors, and otherwise differences between shares of 1.
    """
    means = compared(table, values)
    gaps = means["gap"].abs()
    sizes = {"typical_error": math.sqrt(np.mean(gaps**2)), "largest_error": float(gaps.max())}
    return {
        name: math.exp(min(x, 700)) if table.kind == "counts" else x for name, x in sizes.items()
    }
