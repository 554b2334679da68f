"""What `survres calibrate` prints. It is made from the fitted spec alone."""

from collections.abc import Iterator, Mapping
from typing import Any

from survres.lab.fitting.relatives import Sisters
from survres.printing import columns, wrapped
from survres.words import counted

Block = Mapping[str, Any]


def report_of(document: Block) -> str:
    """The estimates, and the answers to what a modeller would ask of them."""
    fit = document["fit"]
    held_out = [(k, x) for k, x in enumerate(fit["tables"]) if x["hold_out"]]
    fitted = [(k, x) for k, x in enumerate(fit["tables"]) if not x["hold_out"]]
    misses = [text for text in fit["warnings"] if text.startswith("The fit ")]
    doubts = [text for text in fit["warnings"] if text not in misses]
    sections = {
        "Was the optimum found?": [_starts(fit)],
        "What can the data not tell?": doubts
        or ["They set both limits on every estimate."] * bool(fit["intervals"]),
        "Does the model follow the data?": [*(_table(*pair) for pair in fitted), *misses],
        "Does it predict?": [_table(*pair) for pair in held_out],
    }
    lines = [*columns(list(_rows(fit))), "", wrapped(_legend(document))]
    for question, answers in sections.items():
        if answers:
            lines += ["", question, *(wrapped(f"- {text}") for text in answers)]
    return "\n".join(lines)


def _rows(fit: Block) -> Iterator[list[str]]:
    has_intervals = bool(fit["intervals"])
    yield ["parameter", "estimate", f"{100 * fit['level']:g}% interval" * has_intervals, "bounds"]
    for name, value in fit["estimates"].items():
        interval = _interval(*fit["robust_intervals"][name]) if has_intervals else ""
        yield [name, f"{value:.4g}", interval, "{:g} to {:g}".format(*fit["bounds"][name])]


def _interval(low: float | None, high: float | None) -> str:
    if low is None:
        return "not fixed by the data" if high is None else f"up to {high:.4g}, no lower limit"
    return f"from {low:.4g}, no upper limit" if high is None else f"[{low:.4g}, {high:.4g}]"


def _legend(document: Block) -> str:
    fit = document["fit"]
    text = f"The log-likelihood is {fit['log_likelihood']:.3f}, and AIC is {fit['aic']:.1f}."
    units = (x["time_unit"] for x in fit["tables"] if "time_unit" in x)
    unit = document.get("time_unit") or next(units, None)
    text += f" Times are in {unit or 'the unit of the tables'}."
    if fit["intervals"]:
        text += " The intervals are from the profile likelihood, and are widened where the "
        text += "rows of one culture or lineage are alike."
    if draws := len(next(iter(fit["draws"].values()), ())):
        text += f" {counted(draws, 'refit')} of the bootstrap are stored."
    return text


def _starts(fit: Block) -> str:
    starts = fit["starts"]
    tried, reached, refused = starts["tried"], starts["reached"], starts["refused"]
    verdict = "Yes, it seems so" if reached > 1 else "That is unsure"
    text = f"{verdict}: {reached} of {counted(tried, 'start')} reached it."
    if lower := starts["log_likelihoods"][reached:]:
        text += (
            f" The next best ended {fit['log_likelihood'] - lower[0]:.3g} lower in log-likelihood."
        )
    return text + f" {refused} found no values at which the model could be evaluated." * bool(
        refused
    )


def _table(number: int, table: Block) -> str:
    is_film, count = table["kind"] == "film", table["replicates"]
    rows = counted(table["rows"], "cell" if is_film else "row")
    if count is None:
        rows += ", taken as independent"
    else:
        rows += f" in {counted(count, 'lineage' if is_film else 'replicate')}"
    text = f"data[{number}] ({table['file']}) has {rows}. "
    text += f"Its log-likelihood is {table['log_likelihood']:.3f}"
    text += f", with {table['noise']} noise of sd {table['sd']:.3g}." if "sd" in table else "."
    if "typical_error" in table:
        typical, largest = (
            _error(table["kind"], table[f"{x}_error"]) for x in ("typical", "largest")
        )
        text += f" Over its conditions and times, the model is typically off by {typical}, "
        text += f"and by {largest} at most."
    return f"{text} {Sisters(**table['sisters'])}" if "sisters" in table else text


def _error(kind: str, size: float) -> str:
    if kind != "counts":
        return f"{100 * size:.2g} percentage points"
    return f"{100 * (size - 1):.2g}%" if size < 1.995 else f"a factor of {size:.3g}"
