"""`survres fit`."""

import re
from pathlib import Path
from typing import Annotated, TypeVar

from typer import Argument, Option

from survres.console import note, print_json
from survres.model.errors import InputError

T = TypeVar("T")

_DECIMALS = {"point": ".", ".": ".", "comma": ",", ",": ","}
_PERSISTENCE: dict[str, bool | str] = {
    "auto": "auto",
    **dict.fromkeys(("yes", "true"), True),
    **dict.fromkeys(("no", "false"), False),
}


def _conditions(text: str) -> object:
    return Option(metavar="CONDITION", help=text)


def fit(
    table: Annotated[Path, Argument(help="One row a cell, as CSV, TSV or xlsx.")],
    output: Annotated[Path | None, Option("--output", "-o", help="The model to write.")] = None,
    treated: Annotated[
        list[str] | None, _conditions("The rows under the drug. Default: all but the controls.")
    ] = None,
    control: Annotated[list[str] | None, _conditions("The rows without the drug.")] = None,
    where: Annotated[list[str] | None, _conditions("Use only these rows.")] = None,
    pool: Annotated[
        list[str] | None, Option(metavar="COLUMN", help="Let a group mix this column's values.")
    ] = None,
    duration: Annotated[str | None, Option(metavar="COLUMN", help="The column of ages.")] = None,
    fate: Annotated[str | None, Option(metavar="COLUMN", help="The column of fates.")] = None,
    fate_codes: Annotated[
        str | None, Option(metavar="CODES", help="Such as 0=censored,1=divided,2=died.")
    ] = None,
    family: Annotated[str, Option(help="gamma, lognormal, or auto for the least AIC.")] = "auto",
    persistence: Annotated[
        str, Option(help="Fit weights below 1: yes, no, or auto for the least AIC.")
    ] = "auto",
    level: Annotated[float, Option(help="The level of the confidence intervals.")] = 0.95,
    bootstrap: Annotated[
        int, Option(min=0, max=2000, help="Refits to store in the model, for survres optimize.")
    ] = 200,
    seed: Annotated[int, Option(min=0, help="The seed of the bootstrap.")] = 0,
    plot: Annotated[
        Path | None, Option(help="A png, pdf or svg. Default: MODEL-fit.png, beside the model.")
    ] = None,
    sheet: Annotated[str | None, Option(help="The sheet of a workbook.")] = None,
    encoding: Annotated[str | None, Option(help="Such as cp1251. Default: detected.")] = None,
    decimal: Annotated[str | None, Option(help="point or comma. Default: detected.")] = None,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace an output that is not an unedited fit.")
    ] = False,
    json: Annotated[bool, Option("--json", help="Print the results as JSON.")] = False,
) -> None:
    """Fit laws of division and death to a table of tracked cells.

    Each row gives a cell's age when it divided, died or was lost from view. A condition is
    COLUMN=VALUE, COLUMN=A|B, or a comparison with != < <= > >=. Repeat an option to require
    several.

    Example:

        survres fit cells.csv --treated dose=10 --control dose=0 -o model.yaml
    """
    from survres.lab.fitting import model_file
    from survres.lab.fitting.bootstrap import draw_parameters
    from survres.lab.fitting.groups import fit_table
    from survres.lab.fitting.report import fit_report
    from survres.lab.tables.selection import Selection
    from survres.lab.tables.table import read_table

    weights = _choice("--persistence", persistence, _PERSISTENCE)
    mark = None if decimal is None else _choice("--decimal", decimal, _DECIMALS)
    plot = model_file.check_outputs(table, output, plot, overwrite)
    rows = read_table(table, duration, fate, sheet, encoding)
    chosen = Selection(
        where or (), treated or (), control or (), pool or (), _codes(fate_codes), mark
    )
    fits, notes = fit_table(rows, chosen, family, weights, level)
    for text in notes:
        note(text)
    if not json:
        print(fit_report(fits), flush=True)
    draws = []
    if output and bootstrap:
        note(f"Refitting {bootstrap} bootstrap samples.")
        draws = draw_parameters(fits, bootstrap, seed)
    document = model_file.model_document(table.name, fits, notes, draws, seed)
    if output:
        model_file.write_model(document, output)
        note(f"Wrote {output}.")
    if plot:
        from survres.lab.fitting.plot import save_fit_plot

        save_fit_plot(fits, rows.columns[rows.duration], plot)
        note(f"Wrote {plot}.")
    if json:
        print_json(model_file.summary(document))


def _choice(option: str, given: str, choices: dict[str, T]) -> T:
    if (word := given.strip().lower()) not in choices:
        raise InputError(f"{option} must be one of {' '.join(choices)}, but got {given!r}.")
    return choices[word]


def _codes(given: str | None) -> dict[str, str]:
    codes: dict[str, str] = {}
    for pair in filter(str.strip, re.split("[,;]", given or "")):
        code, equals, meaning = (part.strip() for part in pair.rpartition("="))
        if not equals or code in codes:
            raise InputError(
                "--fate-codes takes each code once, as in 0=censored,1=divided,2=died, "
                f"but got {given!r}."
            )
        codes[code] = meaning
    return codes
