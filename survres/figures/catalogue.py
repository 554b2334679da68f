"""Which figures a config gives, and the sweeps that each one reads. Nothing heavy is imported."""

from collections.abc import Collection

from survres.model.errors import InputError

_FIG3 = {
    "fig3a": ("fig3a", "fig3a_simulated"),
    "fig3b": ("fig3b", "fig3b_simulated", "fig3b_theory"),
    "fig3c": ("fig3c",),
}
#: Each is drawn by `draw` in the module paper/NAME.py, in lower case.
FIGURES: dict[str, tuple[str, ...]] = {
    "fig1": (),
    "fig2": ("fig2_division", "fig2_death"),
    **_FIG3,
    "fig3": sum(_FIG3.values(), ()),
    "phase_diagram": ("phase_diagram",),
    "figS1": ("figS1",),
    "figS2": ("figS2", "fig3b", "fig3b_theory"),
    "figS3": ("figS3",),
    "figS4": ("figS4a", "figS4b"),
    "figS5": ("figS5_division", "figS5_death"),
}
#: The settings that a figure takes. Fig. 3 takes those of its panels.
SETTINGS = {"fig1": ("parameters", "duration", "ancestors", "seed"), "fig3b": ("cv2_death",)}
PLOT_SETTINGS = ("x", "y", "var", "sel", "scale", "summary", "above", "below", "levels", "data")
#: The output over which a calibration's counts are drawn.
COUNTED = "mean_cells"


def choose_figures(
    sweeps: Collection[str], settings: Collection[str]
) -> tuple[list[str], list[str]]:
    """The paper's figures that can be drawn, and the other sweeps, which get a plain plot."""
    paper = [name for name, needs in FIGURES.items() if set(needs) <= set(sweeps)]
    paper = [name for name in paper if FIGURES[name] or name in settings]
    plain = [name for name in sweeps if not any(name in FIGURES[figure] for figure in paper)]
    for name in plain:
        if name.lower() in map(str.lower, paper):
            raise InputError(f"The sweep {name} has the name of a figure of the paper. Rename it.")
    for name in settings:
        if name not in FIGURES and name not in sweeps:
            raise InputError(f"figures: {name} is no sweep and no figure of the paper. Remove it.")
    return paper, plain


def check_settings(name: str, given: Collection[str], known: Collection[str]) -> None:
    """Refuse a setting that a figure does not take."""
    for key in given:
        if key not in known:
            takes = ", ".join(known) or "no settings"
            raise InputError(f"figures: {name} has the unknown key {key!r}. It takes {takes}.")
