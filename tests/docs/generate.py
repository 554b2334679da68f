"""Rewrite what is generated in the docs: ./run python -m tests.docs.generate

With `pictures`, it also takes the gallery's pictures from results/figures.
"""

import json
import re
import sys
from pathlib import Path

from survres.datasets.variables import VARIABLES
from survres.figures.catalogue import FIGURES
from survres.model.parameters import PARAMETERS
from survres.specs.cluster_settings import ClusterSettings
from survres.specs.config import Config
from survres.specs.metadata import Metadata
from survres.specs.spec import Spec

ROOT = Path(__file__).parents[2]


def table(header, rows):
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def keys(model):
    def default(field):
        value = None if field.is_required() or field.default_factory else field.default
        return "" if value in (None, (), {}) else f"`{json.dumps(value)}`"

    rows = [(f"`{name}`", default(x), x.description) for name, x in model.model_fields.items()]
    return table(("Key", "Default", "Meaning"), rows)


def gallery():
    captions = re.findall(
        r'"(\w+)": "(.*)",', (ROOT / "workflow/report/figure.rst").read_text("utf-8")
    )
    assert [name for name, _ in captions] == list(FIGURES)
    return "\n\n".join(
        f"## {name}\n\n`./run snakemake --cores all results/figures/{name}.pdf`\n\n"
        f"![{name}](figures/{name}.png)\n\n{caption}"
        for name, caption in captions
    )


def sections():
    parameters = [
        (
            f"`{name}`",
            x.description,
            x.range.text if x.range else "`gamma` or `lognormal`",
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
        "parameters": table(("Parameter", "Meaning", "Values", "Default"), parameters),
        "variables": table(("Variable", "Asked for", "Meaning"), variables),
        "gallery": gallery(),
    }


def generated():
    """What each file should hold."""
    parts, marked = sections(), re.compile(r"(<!-- generated: (\w+) -->\n).*?(<!-- end -->)", re.S)
    files = {
        page: marked.sub(lambda x: f"{x[1]}{parts[x[2]]}\n{x[3]}", page.read_text("utf-8"))
        for page in (ROOT / "docs").glob("*.md")
    }
    schema = Config.model_json_schema()
    schema["$defs"]["Spec"]["properties"]["parameters"]["propertyNames"] = {"enum": [*PARAMETERS]}
    return files | {
        ROOT / "workflow/schemas/config.schema.json": json.dumps(schema, indent=2) + "\n"
    }


def copy_pictures():
    from PIL import Image

    for name in FIGURES:
        picture = Image.open(ROOT / "results" / "figures" / f"{name}.png").convert("RGB").reduce(2)
        picture.save(ROOT / "docs" / "figures" / f"{name}.png", optimize=True)


if __name__ == "__main__":
    for path, text in generated().items():
        path.write_text(text, "utf-8")
    if "pictures" in sys.argv:
        copy_pictures()
