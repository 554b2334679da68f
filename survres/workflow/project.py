"""What the Snakefile asks of the package: a checked config, and the jobs that it gives."""

import hashlib
import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from survres.claims import SWEEPS as CLAIMED
from survres.console import note
from survres.datasets.variables import SAMPLE
from survres.figures import catalogue
from survres.figures.catalogue import COUNTED
from survres.figures.scales import check_scale
from survres.figures.settings import check_figure
from survres.figures.summaries import choose_summary
from survres.figures.view import View, choose_view
from survres.model.errors import InputError
from survres.model.fingerprint import fingerprint, text_digest
from survres.specs.calibration import CalibrationSpec
from survres.specs.config import base_config, load_config
from survres.specs.refusals import checked
from survres.sweeps.resources import Resources, estimate, for_calibration, for_search, is_small

if TYPE_CHECKING:
    from survres.figures.measured import Measurements

#: The folders of the package whose code decides each rule's outputs.
RULE_CODE = {
    "figure": ("figures", "theory"),
    "plot": ("figures", "lab/calibration/counts_to_draw.py"),
    "claims": ("claims", "theory"),
    "share": ("datasets",),
}
#: Fig. 1 reads no dataset, and simulates its own lineages.
_FIG1_CODE = ("simulator", "model")


class Project:
    """The sweeps and figures that a config asks for, checked before any job starts.

    Args:
        *sources: Config files or mappings, each of which amends those before it.

    Attributes:
        calibrations: The names of all the calibrations.
        datasets: The names of all the sweeps.
        searches: The names of all the searches.
        figures: The paper's figures that these sweeps allow.
        plots: The other sweeps, each of which gets a plain plot.
        claimed: The sweeps on which the paper's claims are measured.

    Raises:
        InputError: The config is wrong. The message names the key.

    Examples:
        >>> from survres.workflow import Project
        >>> project = Project("config/config.yaml", {"sweeps": {"figS1": None}})
        >>> "fig3c" in project.figures, "figS1" in project.figures
        (True, False)
    """

    def __init__(self, *sources: Mapping[str, Any] | str | Path) -> None:
        self.config = config = load_config(*sources)
        self.calibrations, self.datasets = list(config.calibrations), list(config.sweeps)
        # A job reads the config again on its node, and must find the needs that it was sent with.
        # So those of a calibrated sweep follow from guesses, whether or not it has been fitted.
        is_calibrated = any(map(config.calibration_of, config.sweeps))
        self._planned = (
            load_config(config.document(True), kept=None) if is_calibrated else config
        ).sweeps
        for name, spec in config.sweeps.items():
            try:
                config.sweeps[name] = checked(spec)
            except InputError as error:  # a plain one, since no option of a command applies
                raise InputError(f"sweeps.{name}: {error}") from None
        self.searches = list(config.searches)
        for name in self.searches:
            from survres.search.calls import check_search

            try:
                check_search(config.searched(name), config.searches[name])
            except InputError as error:
                raise InputError(f"searches.{name}: {error}") from None
        self.figures, self.plots = catalogue.choose_figures(config.sweeps, config.figures)
        self.claimed = [name for name in config.sweeps if name in CLAIMED - set(self.plots)]
        for name in config.figures.keys() & self.figures:
            check_figure(name, config.figures[name])
        for name in self.plots:
            spec, options = config.sweeps[name], config.figures.get(name, {})
            if name not in catalogue.FIGURES:
                catalogue.check_settings(name, options, catalogue.PLOT_SETTINGS)
                check_scale(options.get("scale"))
                view = {key: options[key] for key in ("x", "y", "var", "sel") if key in options}
                for key in options.keys() & {"levels", "data"}:
                    if not isinstance(options[key], bool):
                        raise InputError(f"figures: {name}: {key} must be true or false.")
                if options.get("data"):
                    view.setdefault("var", COUNTED)
                shown = choose_view(spec.axes, spec.problem.variables, spec=spec.resolved(), **view)
                if options.get("data"):
                    _check_data(self, name, shown)
                is_sampled = bool(spec.samples) and SAMPLE not in (options.get("sel") or {})
                choose_summary(is_sampled, *map(options.get, ("summary", "above", "below")))

    def document(self) -> dict[str, Any]:
        """The config with every amendment applied, as plain values. The jobs take it in this form.

        A sweep whose calibration is not fitted yet still names that, in place of a model.

        Examples:
            >>> from survres.workflow import Project
            >>> Project("config/config.yaml").document()["sweeps"]["fig3c"]["tol"]
            1e-06
        """
        return self.config.document()

    def needs(self, name: str, cores: int | None = None) -> Resources:
        """What to ask of a batch queue for a sweep. Nothing is solved or timed for it.

        Args:
            name: The sweep.
            cores: The most cores that one job may have. By default there is no limit but 32.

        Returns:
            `threads`, `mem_mb` in megabytes, `runtime` in minutes, and whether it is `small`.

        Examples:
            >>> from survres.workflow import Project
            >>> Project("config/config.yaml").needs("phase_diagram", cores=4).threads
            4
        """
        return estimate(self._planned[name], cores)

    def sweeps(self, small: bool) -> list[str]:
        """The sweeps that are, or are not, too small for a cluster job of their own.

        Args:
            small: True for those that take seconds, or that only steer workers elsewhere.

        Examples:
            >>> from survres.workflow import Project
            >>> "phase_diagram" in Project("config/config.yaml").sweeps(small=False)
            True
        """
        return [name for name, spec in self._planned.items() if is_small(spec) == small]

    def identity(self, name: str) -> str:
        """All that decides a sweep's numbers. Its dataset is current while this text is the same.

        Args:
            name: The sweep.

        Examples:
            >>> from survres.workflow import Project
            >>> renamed = Project("config/config.yaml", {"sweeps": {"fig3c": {"title": "A map"}}})
            >>> renamed.identity("fig3c") == Project("config/config.yaml").identity("fig3c")
            True
        """
        return json.dumps([self.config.sweeps[name].resolved(), fingerprint()])

    def code(self, rule: str, name: str | None = None) -> str:
        """A digest of the code behind a rule. Snakemake runs the rule again when it changes.

        Args:
            rule: `"figure"`, `"plot"`, `"claims"` or `"share"`.
            name: For the rule `"figure"`, the figure.

        Examples:
            >>> from survres.workflow import Project
            >>> project = Project("config/config.yaml")
            >>> project.code("figure", "fig2") == project.code("figure", "fig3c")
            True
        """
        if rule not in RULE_CODE:
            raise InputError(f"rule must be one of {', '.join(RULE_CODE)}, but got {rule!r}.")
        return text_digest(*RULE_CODE[rule], *(_FIG1_CODE if name == "fig1" else ()))

    def recipe(self, rule: str, name: str | None = None) -> str:
        """A line that changes whenever the data, caveats, settings or code behind a job do.

        As one of a rule's `params`, it makes Snakemake run that rule again after such a change.

        Args:
            rule: `"figure"`, `"plot"`, `"claims"` or `"share"`.
            name: For the rules `"figure"` and `"plot"`, the figure.

        Examples:
            >>> from survres.workflow import Project
            >>> before = Project("config/config.yaml")
            >>> after = Project("config/config.yaml", {"sweeps": {"fig3c": {"tol": 1e-5}}})
            >>> [before.recipe("figure", x) == after.recipe("figure", x) for x in ("fig2", "fig3c")]
            [True, False]
        """
        settings: object
        if name and rule in ("figure", "plot"):
            settings = self.figure_settings(name) if rule == "figure" else self.plot_options(name)
        else:
            settings = None if rule == "claims" else self.document()
        if name and rule == "plot" and plot_settings(self, name).get("data"):
            settings = [settings, _calibration_behind(self, name).key()]  # which covers its tables
        sweeps = sweeps_read(self, rule, name)
        caveats = [self.config.sweeps[sweep].caveats.lines() for sweep in sweeps]
        parts = [self.code(rule, name), settings, *map(self.identity, sweeps), caveats]
        return f"survres recipe {hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:16]}"

    def figure_sweeps(self, name: str) -> list[str]:
        """The sweeps whose datasets a figure of the paper reads.

        Args:
            name: One of `figures`.

        Examples:
            >>> from survres.workflow import Project
            >>> Project("config/config.yaml").figure_sweeps("fig3a")
            ['fig3a', 'fig3a_simulated']
        """
        return list(catalogue.FIGURES[name])

    def figure_settings(self, name: str) -> str:
        """The part of the `figures:` block that a figure reads, for `survres figure --settings`.

        Args:
            name: One of `figures`.

        Examples:
            >>> from survres.workflow import Project
            >>> amended = Project("config/config.yaml", {"figures": {"fig3b": {"cv2_death": [0]}}})
            >>> amended.figure_settings("fig3")
            '{"fig3b": {"cv2_death": [0]}}'
        """
        own = ("fig3a", "fig3b", "fig3c") if name == "fig3" else (name,)
        return json.dumps({key: x for key, x in self.config.figures.items() if key in own})

    def plot_options(self, name: str) -> list[str]:
        """The options of `survres plot` for a sweep that a user added.

        The setting `data` has none here, since the command takes files in its place.

        Args:
            name: One of `plots`.

        Examples:
            >>> from survres.workflow import Project
            >>> laws = {"mean_division": 30, "cv2_division": 0.1, "mean_death": 22, "cv2_death": 1}
            >>> mine = {"parameters": {"t_on": [12, 24], **laws}}
            >>> Project({"sweeps": {"mine": mine}}).plot_options("mine")
            ['--title=mine']
        """
        given = plot_settings(self, name)
        keys = (x for x in catalogue.PLOT_SETTINGS if x not in ("sel", "levels", "data"))
        options = [f"--{key}={given[key]}" for key in keys if given.get(key) not in (None, "")]
        options += ["--no-levels"] * (given.get("levels") is False)
        options += [f"--sel={key}={value}" for key, value in (given.get("sel") or {}).items()]
        return [*options, f"--title={given['title']}"]


def calibration_needs(project: Project, name: str, cores: int | None = None) -> Resources:
    """What to ask of a batch queue for a calibration."""
    return for_calibration(project.config.calibrations[name], cores)


def search_needs(project: Project, name: str, cores: int | None = None) -> Resources:
    """What to ask of a batch queue for a search."""
    config, search = project.config, project.config.searches[name]
    spec = project._planned[search.sweep]
    return for_search(search, spec, search.cluster or config.cluster, cores)


def sweeps_read(project: Project, rule: str, name: str | None) -> list[str]:
    """The sweeps whose datasets a job reads."""
    if name and rule in ("figure", "plot"):
        return project.figure_sweeps(name) if rule == "figure" else [name]
    return project.claimed if rule == "claims" else project.datasets


def plot_settings(project: Project, name: str) -> dict[str, Any]:
    """The view and the title of the plot of a sweep that a user added."""
    given = {} if name in catalogue.FIGURES else project.config.figures.get(name, {})
    return {**given, "title": project.config.sweeps[name].title or name}


def counts_behind(project: Project, name: str) -> "Measurements":
    """The counts of the calibration that a sweep takes."""
    from survres.lab.calibration.counts_to_draw import counts_of

    fit = project.config.sweeps[name].fit or {}
    return counts_of(_calibration_behind(project, name), fit.get("estimates", {}))


def _calibration_behind(project: Project, name: str) -> CalibrationSpec:
    if (calibration := project.config.calibration_of(name)) is None:
        raise InputError(
            "data draws the counts of a sweep's `calibration`. Name one, or remove it."
        )
    return project.config.calibrations[calibration]


def _check_data(project: Project, name: str, view: View) -> None:
    from survres.figures.measured import check_comparable

    try:
        check_comparable(counts_behind(project, name), project.config.sweeps[name].resolved(), view)
    except InputError as error:
        raise InputError(f"figures: {name}: {error}") from None


def read_project(folder: str | Path, *amendments: Mapping[str, Any] | str | Path) -> Project:
    """Read a project's config for its Snakefile. A wrong config ends the process with exit code 2.

    survres reads the files itself, because Snakemake's merge would mix two ranges into neither.

    Args:
        folder: The Snakefile's folder. Its `config/config.yaml` is read unless the current folder
            has one of its own.
        *amendments: The files given with `--configfile`, then any mappings that amend those.

    Examples:
        >>> from survres.workflow import read_project
        >>> read_project(".", "config/smoke.yaml").needs("phase_diagram").small
        True
    """
    with ending_on_bad_input():
        return Project(base_config(".", folder), *amendments)


@contextmanager
def ending_on_bad_input() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        stop(str(error), 2)


def stop(message: str, code: int = 1) -> NoReturn:
    """End Snakemake before its first job. It would wrap an exception in a traceback, and exit 1."""
    note(f"Error: {message}")
    os._exit(code)
