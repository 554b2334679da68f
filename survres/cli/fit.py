"""`survres fit`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context, Option

from survres.cli.fit_options import as_command, choice
from survres.cli.options import MAX_SECONDS, MaxSeconds, Overwrite
from survres.console import note, print_json
from survres.model.errors import InputError, RefusedError
from survres.model.ranges import FINITE, NON_NEGATIVE, POSITIVE

if TYPE_CHECKING:
    from survres.lab.fitting.laws import Choices
    from survres.lab.fitting.results import DoseFit, FilmFit
    from survres.lab.tables.reading import Reading

_PERSISTENCE: dict[str, bool | str] = {
    "auto": "auto",
    **dict.fromkeys(("yes", "true"), True),
    **dict.fromkeys(("no", "false"), False),
}
#: The options that take one of a few words, and what each word means.
_WORDS = {
    "decimal": {"point": "point", ".": "point", "comma": "comma", ",": "comma"},
    "ends_are": {"died": "died", "dead": "died", "censored": "censored", "lost": "censored"},
    "one_daughter": {"divided": "divided", "same": "same"},
}
_RANGES = {
    **dict.fromkeys(("frame_time", "half_life"), POSITIVE),
    **dict.fromkeys(("frame", "shortest_life"), NON_NEGATIVE),
    "film_end": FINITE,
}
Text = str | None
Texts = list[str] | None
Number = float | None


def _conditions(text: str) -> object:
    return Option(metavar="CONDITION", help=text)


def _column(text: str) -> object:
    return Option(metavar="COLUMN", help=text)


def _time(text: str) -> object:
    return Option(metavar="T", help=text)


def fit(
    context: Context,
    table: Annotated[Path, Argument(help="Cells or tracks, as CSV, TSV, text or xlsx.")],
    output: Annotated[Path | None, Option("--output", "-o", help="The model to write.")] = None,
    treated: Annotated[
        Texts, _conditions("The rows under the drug. Default: all but the controls.")
    ] = None,
    control: Annotated[Texts, _conditions("The rows without the drug.")] = None,
    where: Annotated[Texts, _conditions("Use only these rows.")] = None,
    pool: Annotated[Texts, _column("Let a group mix this column's values.")] = None,
    duration: Annotated[Text, _column("The column of ages.")] = None,
    fate: Annotated[Text, _column("The column of fates.")] = None,
    fate_codes: Annotated[
        Text, Option(metavar="CODES", help="Such as 0=censored,1=divided,2=died.")
    ] = None,
    count: Annotated[Text, _column("The number of cells that a row stands for.")] = None,
    birth: Annotated[Text, _column("The time of birth, on the film's clock.")] = None,
    end: Annotated[Text, _column("The time at which a life ended, on that clock.")] = None,
    drug_start: Annotated[Number, _time("When the drug came, on that clock.")] = None,
    drug_end: Annotated[Number, _time("When the drug was washed out.")] = None,
    entry: Annotated[Text, _column("The age at which a cell came into view.")] = None,
    frame: Annotated[
        Number, _time("Each event fell within T before its recorded time. 0 means exact times.")
    ] = None,
    last_seen: Annotated[Text, _column("The last look before the event, for uneven looks.")] = None,
    dose: Annotated[Text, _column("Fit all these doses, with Hill curves.")] = None,
    half_life: Annotated[
        Number, _time("With --dose, write the drug as repeated doses that decay so.")
    ] = None,
    slowing: Annotated[
        str, Option(help="With --dose, how the drug acts on division: pace, factor or auto.")
    ] = "auto",
    delay: Annotated[
        str, Option(help="With --dose, whether death follows a delayed effect: yes, no or auto.")
    ] = "auto",
    background: Annotated[
        str,
        Option(help="With --dose, the law of deaths without the drug: separate, shared or auto."),
    ] = "auto",
    track: Annotated[Text, _column("The id of a cell's track.")] = None,
    time: Annotated[Text, _column("The time or frame, if a row is one frame of a track.")] = None,
    parent: Annotated[Text, _column("The id of the mother's track.")] = None,
    daughter: Annotated[Texts, _column("The id of a daughter's track. Repeatable.")] = None,
    edges: Annotated[
        Path | None, Option(metavar="FILE", help="TrackMate's edges, for its table of spots.")
    ] = None,
    ends_are: Annotated[
        Text, Option(metavar="FATE", help="Tracks that just stop: died or censored.")
    ] = None,
    one_daughter: Annotated[
        Text, Option(metavar="WORD", help="A track with one daughter: divided, or the same cell.")
    ] = None,
    shortest_life: Annotated[
        Number, _time("Undo a tracker's false divisions, which leave lives shorter than T.")
    ] = None,
    film_end: Annotated[Number, _time("The film's last frame. What follows is left out.")] = None,
    frame_time: Annotated[Number, _time("How long one frame lasts, in your unit of time.")] = None,
    film: Annotated[Texts, _column("What tells several films apart. Repeatable.")] = None,
    lineage: Annotated[Text, _column("The lineage, so that intervals allow for relatives.")] = None,
    keep_founders: Annotated[
        bool, Option("--keep-founders", help="Cells without a mother were seen from birth.")
    ] = False,
    late_births: Annotated[
        bool, Option("--late-births", help="So were only those that appear after the film's start.")
    ] = False,
    ignore: Annotated[Texts, _column("Read no meaning into this column. Repeatable.")] = None,
    family: Annotated[str, Option(help="gamma, lognormal, or auto for the least AIC.")] = "auto",
    persistence: Annotated[
        str, Option(help="Fit weights below 1: yes, no, or auto for the least AIC.")
    ] = "auto",
    level: Annotated[float, Option(help="The level of the confidence intervals.")] = 0.95,
    bootstrap: Annotated[
        int, Option(min=0, max=2000, help="Refits to store in the model, for survres optimize.")
    ] = 200,
    seed: Annotated[int, Option(min=0, help="The seed of the bootstrap.")] = 0,
    max_seconds: MaxSeconds = MAX_SECONDS,
    plot: Annotated[
        Path | None, Option(help="A png, pdf or svg. Default: MODEL-fit.png, beside the model.")
    ] = None,
    sheet: Annotated[Text, Option(help="The sheet of a workbook.")] = None,
    encoding: Annotated[Text, Option(help="Such as cp1251. Default: Unicode or cp1252.")] = None,
    decimal: Annotated[Text, Option(help="point or comma. Default: detected.")] = None,
    extrapolate: Annotated[
        bool, Option("--extrapolate", help="Write a model that may be asked beyond its data.")
    ] = False,
    overwrite: Overwrite = False,
    json: Annotated[bool, Option("--json", help="Print the results as JSON.")] = False,
) -> None:
    """Fit laws of division and death to a table of tracked cells.

    A row gives a cell's age when it divided, died or was lost from view, or else its birth and end,
    or one frame of its track. A condition is COLUMN=VALUE, COLUMN=A|B, or a comparison with
    != < <= > >=. Repeat an option to require several.

    Example:

        survres fit cells.csv --treated dose=10 --control dose=0 -o model.yaml
        survres fit film.csv --birth birth_h --end end_h --drug-start 48 -o model.yaml
        survres fit frames.csv --track id --time frame --parent mother --ends-are censored
        survres fit cells.csv --dose dose_nM -o model.yaml
    """
    from survres.datasets.own_files import check_outputs
    from survres.lab.fitting import bootstrap as resampling
    from survres.lab.fitting import model_file
    from survres.lab.fitting.laws import Choices
    from survres.lab.fitting.report import fit_report
    from survres.lab.fitting.survival import survivals

    actions = {"slowing": slowing, "delay": delay, "background": background}
    weights = choice("--persistence", persistence, _PERSISTENCE)
    choices = Choices.checked(family, weights, level, **actions)
    given = [name for name, word in actions.items() if word != "auto"]
    for name in [*given, *["half-life"] * (half_life is not None)] if dose is None else ():
        raise InputError(f"--{name} needs a response to the dose. Add --dose, or remove it.")
    plot = model_file.plot_path(output, plot)
    check_outputs(filter(None, (output, plot)), overwrite, filter(None, (table, edges)))
    reading = _read(table, context)
    fitted = _fit(reading, choices, by_dose=dose is not None)
    misfits = () if extrapolate else fitted.misfits
    survival = [] if misfits else survivals(fitted)
    if not json:
        print(fit_report(fitted, survival, reading), flush=True)
    if output and misfits:
        _draw(fitted, reading.unit, plot, overwrite)
        raise _no_model(misfits, output)
    drawn = resampling.Bootstrap(seed)
    if output and bootstrap:
        drawn = resampling.bootstrap(fitted, bootstrap, seed, max_seconds)
    document = model_file.model_document(table.name, fitted, survival, reading, drawn, half_life)
    document |= {"extrapolate": True} if extrapolate else {}
    for text in document["fit"]["warnings"] if json else drawn.warnings:
        note(f"Warning: {text}")
    if output:
        model_file.write_model(document, output, overwrite)
        note(f"Wrote {output}.")
    _draw(fitted, reading.unit, plot, overwrite)
    if json:
        print_json(model_file.summary(document))


def _draw(fitted: "FilmFit | DoseFit", unit: str, plot: Path | None, overwrite: bool) -> None:
    if plot:
        from survres.lab.fitting.plot import save_fit_plot

        save_fit_plot(fitted, unit, plot, overwrite)
        note(f"Wrote {plot}.")


def _no_model(misfits: tuple[str, ...], output: Path) -> RefusedError:
    from survres.model.refusals import EXTRAPOLATE

    earlier = f", and {output} is still that of an earlier fit" if output.exists() else ""
    remedy = (
        f"So no model is written{earlier}. Look at the picture, and fit other laws, or groups of "
        "cells apart. To accept the misfit on purpose, give --extrapolate."
    )
    return RefusedError("\n".join([*misfits, remedy]), EXTRAPOLATE)


def _read(table: Path, context: Context) -> "Reading":
    """The cells, by the options that the `Layout` and the `Selection` have as their fields."""
    from survres.lab.tables.reading import read_cells, split_options
    from survres.sheets.errors import UnsureError
    from survres.specs.data_tables import codes_of

    given: dict[str, Any] = {name: x for name, x in context.params.items() if x is not None}
    for name in given.keys() & _RANGES.keys():
        _RANGES[name].check(f"--{name.replace('_', '-')}", given[name])
    for name in given.keys() & _WORDS.keys():
        given[name] = choice(f"--{name.replace('_', '-')}", given[name], _WORDS[name])
    given["fate_codes"] = codes_of(given.get("fate_codes", ""))
    given["counts_founders"] = "dose" in given
    given["edges"] = Path(given["edges"]) if "edges" in given else None
    try:
        return read_cells(table, *split_options(given))
    except UnsureError as error:
        commands = "".join(f"\n  {as_command(context, changes)}" for changes in error.readings)
        lead = "This command reads" if len(error.readings) == 1 else "These commands read"
        raise InputError(f"{error}\n{lead} it so:{commands}") from None


def _fit(reading: "Reading", choices: "Choices", by_dose: bool) -> "FilmFit | DoseFit":
    from survres.lab.fitting.doses import fit_response
    from survres.lab.fitting.groups import fit_groups
    from survres.stages import Stage

    for text in reading.notes:
        note(text)
    with Stage("Fitting") as stage:
        if by_dose:
            return fit_response(reading.cells, choices, stage.show)
        fitted = fit_groups(reading.cells, choices, stage.show)
    if fitted.control is None:
        reading.notes.append("No --control rows, so the model says nothing of an off window.")
        note(reading.notes[-1])
    return fitted
