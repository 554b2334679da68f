"""Rewrite what is generated in the docs: ./run python -m tests.docs.generate

With `pictures`, it also takes the gallery's pictures and those of config/regimen.yaml from results,
and draws the guides'.
"""

import json
import re
import shlex
import shutil
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

from PIL import Image

from survres.datasets.variables import VARIABLES
from survres.figures.catalogue import FIGURES
from survres.model.drugs import MOST_ROWS
from survres.model.levels import MOST_REPEATS
from survres.model.models import MOST_EVENTS, MOST_TYPES
from survres.model.parameters import FAMILY_NAMES, PARAMETERS
from survres.model.timetables import MOST_DOSES
from survres.specs.calibration import CalibrationSpec
from survres.specs.cluster_settings import ClusterSettings
from survres.specs.config import Config
from survres.specs.data_tables import Counts, Cultures, DataTable, Shares, Wells
from survres.specs.expressions import MOST_CHARACTERS, MOST_DEPTH
from survres.specs.metadata import Metadata
from survres.specs.search import Search
from survres.specs.spec import Spec
from tests.cli.helpers import survres
from tests.docs.reference import commands, python_sections, table
from tests.docs.schema import schema

ROOT = Path(__file__).parents[2]
GUIDES_PICTURES = {
    "tutorial.md": ["map.png"],
    "lab.md": ["model-fit.png", "model-map.png", "doses-fit.png", "decaying.png"],
    "calibration.md": ["fitted-fit-0.png", "fitted-fit-1.png"],
    "own-model.md": ["dormancy.png", "course.png"],
    "samples.md": ["progression.png", "sensitivity.png"],
    "drugs.md": ["chemoradiation.png"],
    "studies/real-drug.md": ["real_drug.png"],
    "studies/dormancy.md": ["dormancy_period.png"],
    "studies/two-drugs.md": ["two_drugs.png"],
    "studies/slowing-and-radiotherapy.md": ["slowed_cycle.png", "fractionation.png"],
    "studies/patients.md": ["regular.png", "random.png", "missed.png"],
}
STUDIES = (
    "real_drug",
    "dormancy_period",
    "two_drugs",
    "slowed_cycle",
    "fractionation",
    "between_patients",
    "missed_pulses",
)


def keys(model, without=()):
    def default(field):
        value = None if field.is_required() or field.default_factory else field.default
        return "" if value in (None, (), {}) else f"`{json.dumps(value)}`"

    rows = [
        (f"`{name}`", default(x), x.description)
        for name, x in model.model_fields.items()
        if name not in without
    ]
    return table(("Key", "Default", "Meaning"), rows)


def gallery():
    captions = re.findall(
        r'"(\w+)": "(.*)",', (ROOT / "workflow/report/figure.rst").read_text("utf-8")
    )
    assert [name for name, _ in captions] == list(FIGURES)
    return "\n\n".join(
        f"## {name}\n\n![{name}](figures/{name}.png)\n\n{caption}\n\n"
        f"```sh\n./run snakemake --cores all results/figures/{name}.pdf\n```"
        for name, caption in captions
    )


def example(name):
    return f"```yaml\n{(ROOT / 'examples' / name).read_text('utf-8')}```"


def model_limits():
    rows = [
        ("A model", f"{MOST_TYPES:,} types"),
        ("A type", f"{MOST_EVENTS} events"),
        ("A table of levels", f"{MOST_ROWS:,} rows"),
        ("A course", f"{MOST_DOSES:,} doses, pulses or instants"),
        ("An expression", f"{MOST_CHARACTERS:,} characters, {MOST_DEPTH} operations deep"),
        ("The common period of repeating drugs", f"{MOST_REPEATS} periods of the slowest"),
    ]
    return table(("Limit", "Value"), rows)


def sections():
    parameters = [
        (
            f"`{name}`",
            x.description,
            x.range.text if x.range else " or ".join(f"`{name}`" for name in FAMILY_NAMES),
            x.default,
        )
        for name, x in PARAMETERS.items()
    ]
    variables = [
        (
            f"`{name}`",
            f"with `{x.comes_with}`" if x.comes_with else "by name",
            f"{x.long_name}. {x.comment}".strip(),
        )
        for name, x in VARIABLES.items()
    ]
    return {
        **{model.__name__: keys(model) for model in (Config, Spec, ClusterSettings, Metadata)},
        **{model.__name__: keys(model) for model in (CalibrationSpec, DataTable, Search)},
        "Cultures": keys(Cultures, DataTable.model_fields),
        **{x.__name__: keys(x, Cultures.model_fields) for x in (Counts, Shares, Wells)},
        "example_plate": example("plate/calibration.yaml"),
        "example_regimen": example("../config/regimen.yaml"),
        "example_au565": example("au565/gemcitabine.yaml"),
        "parameters": table(("Parameter", "Meaning", "Values", "Default"), parameters),
        "variables": table(("Variable", "Asked for", "Meaning"), variables),
        "gallery": gallery(),
        "example_spec": example("spec.yaml"),
        "example_model": example("dormancy.yaml"),
        "example_patients": example("patients.yaml"),
        "example_levels": example("measured_levels.yaml"),
        "example_chemoradiation": example("chemoradiation.yaml"),
        **{f"example_{name}": example(f"{name}.yaml") for name in STUDIES},
        "model_limits": model_limits(),
        "commands": commands(),
        **python_sections(),
    }


def generated():
    """What each file should hold."""
    parts, marked = sections(), re.compile(r"(<!-- generated: (\w+) -->\n).*?(<!-- end -->)", re.S)
    files = {
        page: marked.sub(lambda x: f"{x[1]}\n{parts[x[2]]}\n\n{x[3]}", page.read_text("utf-8"))
        for page in (ROOT / "docs").rglob("*.md")
    }
    return files | {
        ROOT / "workflow/schemas/config.schema.json": json.dumps(schema(), indent=2) + "\n"
    }


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.S)


def follow(page):
    """Run a guide's commands in the current folder, and return what they print."""
    shutil.copytree(ROOT / "examples", "examples", dirs_exist_ok=True)
    printed = ""
    for line in "".join(blocks(ROOT / "docs" / page, "sh")).splitlines():
        program, *arguments = shlex.split(line)
        outcome = survres(*arguments)
        assert (program, outcome.code) == ("survres", 0), outcome.err
        printed += outcome.out
    return printed


def copy_pictures():
    _copy_picture(ROOT / "results" / "searches" / "week" / "best-map.png")
    for name in [*FIGURES, "doses"]:
        _copy_picture(ROOT / "results" / "figures" / f"{name}.png")
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for page, names in GUIDES_PICTURES.items():
            follow(page)
            for name in names:
                _copy_picture(Path(name))


def _copy_picture(source):
    picture = Image.open(source).convert("RGB").reduce(2)
    picture.save(ROOT / "docs" / "figures" / source.name, optimize=True)


if __name__ == "__main__":
    for path, text in generated().items():
        path.write_text(text, "utf-8")
    if "pictures" in sys.argv:
        copy_pictures()
