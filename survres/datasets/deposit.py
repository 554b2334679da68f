"""A folder that is ready to deposit in a data repository. Nothing is uploaded.

It has no folders inside it, since repositories such as Zenodo keep none.
"""

import json
import re
import shutil
from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr
import yaml

from survres import __version__
from survres.datasets import provenance
from survres.datasets.arrays import write_netcdf, write_zip
from survres.datasets.caveats import EXTRAPOLATIONS, FIT_WARNINGS, Caveats, caveats_of
from survres.datasets.checksums import README, SUMS, foreign_files, write_sums
from survres.datasets.drafts import drafting
from survres.datasets.export import opened_whole
from survres.datasets.opening import listed
from survres.model.errors import InputError
from survres.words import markdown_text

_UNAVAILABLE = "(:unav)"  # DataCite's code for a value that is not known
_DESCRIBING = ("title", "creator", "license", "summary", "keywords", "doi")
_HOW_TO_OPEN = """\
## Opening the data

Each dataset comes twice, with the same values: as netCDF-4 and as zipped zarr. Swept parameters
are dimensions, and constants are scalar coordinates. Parameters that differ between patients are
coordinates along the dimension `sample`. `p_surv` is the survival probability,
`error` its estimated error, and `status` is 1 where a point was solved. All times share one unit.
The attribute `spec` holds the whole of what was computed, with any model of the sweep's own.

Python:

```python
import xarray as xr
data = xr.open_dataset("{name}.nc")
```

The zip opens without unpacking, with zarr 3:

```python
import xarray as xr
from zarr.storage import ZipStore
data = xr.open_zarr(ZipStore("{name}.zarr.zip", mode="r"))
```

R:

```r
data <- ncdf4::nc_open("{name}.nc")
p_surv <- ncdf4::ncvar_get(data, "p_surv")
```

Julia:

```julia
using NCDatasets
p_surv = Array(NCDataset("{name}.nc")["p_surv"])
```

R and Julia list the dimensions in the reverse order.

## Checking it

Download the files into one folder, and run these commands there. The first checks the files. The
others need survres, and recompute a sample of points.

```sh
sha256sum -c SHA256SUMS
survres verify {name}.nc
survres verify {name}.zarr.zip
```

`config.yaml` is the config that made all of it.
"""
_ABOUT_CAVEATS = """\
## Caveats

These datasets were computed from a model that was fitted to data. Each holds the text below in its
attributes `fit_warnings` and `extrapolations`.
"""


class _Entry(NamedTuple):
    """What the deposit says of one dataset."""

    name: str
    title: str
    grid: str
    caveats: Caveats


class _Dumper(yaml.SafeDumper):
    """It also quotes a name such as 1e3, which YAML 1.2 reads as a number."""


_Dumper.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"[-+]?[0-9.]+[eE][-+]?[0-9]+$"), list("-+.0123456789")
)


def write_deposit(
    folder: Path,
    config: Mapping[str, Any],
    datasets: Sequence[Path],
    extras: Sequence[Path],
    overwrite: bool,
) -> None:
    """Build `folder`, whole or not at all, from a resolved config and the run's files."""
    folder = folder.resolve() if folder.is_symlink() else folder  # so that the link stays
    _check_replaceable(folder)
    _check_names(datasets, extras)
    metadata = config.get("metadata", {})
    general = any("model" in spec for spec in config.get("sweeps", {}).values())
    with drafting(folder, overwrite) as draft:
        draft.mkdir()
        rows = [_add_dataset(path, config, draft) for path in datasets]
        for path in extras:
            shutil.copyfile(path, draft / path.name)
        record = datacite(metadata, {row.name: row.caveats for row in rows})
        texts = {
            "config.yaml": yaml.dump(
                _portable(config),
                Dumper=_Dumper,
                sort_keys=False,
                allow_unicode=True,
                default_flow_style=None,
            ),
            "datacite.json": json.dumps(record, indent=2, ensure_ascii=False) + "\n",
            README: _readme(metadata, rows, general),
        }
        for name, text in texts.items():
            (draft / name).write_text(text, encoding="utf-8")
        write_sums(draft)
        _check_replaceable(folder)  # again, since the user may have been at work there meanwhile


def _check_replaceable(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, and a deposit is a folder. Name a new one.")
    if foreign := [path.name for path in foreign_files(folder)]:
        raise InputError(
            f"{folder} holds what survres did not write, or what has been changed since: "
            f"{listed(foreign)}. Move that folder away, or name a new one."
        )


def _check_names(datasets: Sequence[Path], extras: Sequence[Path]) -> None:
    """Names that differ only in case would collide in a download to macOS or Windows."""
    names = [SUMS, README, "config.yaml", "datacite.json", *(path.name for path in extras)]
    names += [x.name.removesuffix(".zarr") + end for x in datasets for end in (".nc", ".zarr.zip")]
    [(name, count)] = Counter(map(str.lower, names)).most_common(1)
    if count > 1:
        raise InputError(f"Two files of the deposit would have the name {name}. Rename one.")


def _portable(config: Mapping[str, Any]) -> dict[str, Any]:
    """Without the cluster blocks, which change no number and name accounts and hosts."""
    kept = {key: value for key, value in config.items() if key != "cluster"}
    if "sweeps" in kept:
        kept["sweeps"] = {name: _portable(spec) for name, spec in config["sweeps"].items()}
    return kept


def _add_dataset(path: Path, config: Mapping[str, Any], draft: Path) -> _Entry:
    name = path.name.removesuffix(".zarr")
    spec = config["sweeps"][name]
    with opened_whole(path) as dataset:
        stored = json.loads(dataset.attrs["spec"])
        # As text, since the order of dimensions and of types counts.
        if json.dumps(stored) != json.dumps({key: spec.get(key) for key in stored}):
            raise InputError(f"{path} was not computed from this config. Run the workflow again.")
        # The creator and the licence are often settled long after the sweep has run.
        current = provenance.attributes(
            stored, spec.get("metadata", config.get("metadata")), spec.get("title")
        )
        # The dataset may be older than the fit's warnings, or than the attribute for them.
        caveats = caveats_of(spec) or caveats_of(dataset.attrs)
        renewed = (*_DESCRIBING, FIT_WARNINGS, EXTRAPOLATIONS)
        kept = {key: value for key, value in dataset.attrs.items() if key not in renewed}
        described = {key: current[key] for key in _DESCRIBING if key in current}
        dataset.attrs = described | caveats.attributes() | kept
        write_netcdf(dataset, draft / f"{name}.nc")
        write_zip(dataset, draft.with_name("zip"))
        draft.with_name("zip").rename(draft / f"{name}.zarr.zip")
        return _Entry(name, dataset.attrs["title"], _grid(dataset), caveats)


def _grid(dataset: xr.Dataset) -> str:
    return " × ".join(f"{n} `{dim}`" for dim, n in dataset["status"].sizes.items()) or "one point"


def _readme(metadata: Mapping[str, Any], rows: Sequence[_Entry], general: bool) -> str:
    creators = "; ".join(entry["name"] for entry in metadata.get("creator", ()))
    model = f"the model of {provenance.PAPER}"
    if general:
        model = f"each sweep's `model:` in `config.yaml`, or without one for {model}"
    lines = [
        f"# {markdown_text(metadata.get('title') or provenance.DEFAULT_TITLE)}\n",
        *([f"{markdown_text(metadata['description'])}\n"] if metadata.get("description") else []),
        f"- Creator: {markdown_text(creators or provenance.NOT_STATED)}",
        f"- Licence: {markdown_text(metadata.get('license') or provenance.NOT_STATED)}",
        f"- Computed with survres {__version__}, for {model}.\n",
        "| Dataset | Title | Grid |\n|---|---|---|",
        *(f"| `{row.name}` | {markdown_text(row.title)} | {row.grid} |" for row in rows),
    ]
    if doubtful := [row for row in rows if row.caveats]:
        lines += ["", _ABOUT_CAVEATS.rstrip()]
    for row in doubtful:
        lines += [f"\n### `{row.name}`\n", *(f"- {markdown_text(x)}" for x in row.caveats.lines())]
    return "\n".join([*lines, "", _HOW_TO_OPEN.format(name=rows[0].name if rows else "NAME")])


def _creator(entry: Mapping[str, Any]) -> dict[str, Any]:
    creator: dict[str, Any] = {"name": entry["name"]}
    if entry.get("affiliation"):
        creator["affiliation"] = [{"name": entry["affiliation"]}]
    if entry.get("orcid"):
        identifier = f"https://orcid.org/{entry['orcid']}"
        creator["nameIdentifiers"] = [
            {"nameIdentifier": identifier, "nameIdentifierScheme": "ORCID"}
        ]
    return creator


def datacite(
    metadata: Mapping[str, Any], caveats: Mapping[str, Caveats] | None = None
) -> dict[str, Any]:
    """A checked `metadata:` block and each dataset's caveats, as JSON in DataCite's schema 4."""
    paper = {
        "relatedIdentifier": f"arXiv:{provenance.PAPER_ARXIV}",
        "relatedIdentifierType": "arXiv",
        "relationType": "References",
    }
    abstract, licence = metadata.get("description"), metadata.get("license")
    descriptions = [(abstract, "Abstract")] + [
        (" ".join([f"Caveats of the dataset {name}.", *own.lines()]), "TechnicalInfo")
        for name, own in (caveats or {}).items()
        if own
    ]
    record = {
        "doi": metadata.get("doi"),
        "types": {"resourceTypeGeneral": "Dataset", "resourceType": "Parameter sweep"},
        "titles": [{"title": metadata.get("title") or provenance.DEFAULT_TITLE}],
        "creators": [_creator(x) for x in metadata.get("creator") or [{"name": _UNAVAILABLE}]],
        "publisher": {"name": metadata.get("publisher") or _UNAVAILABLE},
        "publicationYear": str(metadata.get("year") or date.today().year),
        "version": metadata.get("version"),
        "descriptions": [
            {"description": x, "descriptionType": kind} for x, kind in descriptions if x
        ],
        "subjects": [{"subject": word} for word in dict.fromkeys(metadata.get("keywords", ()))],
        "rightsList": licence and [{"rights": licence}],
        "relatedIdentifiers": [paper],
        "schemaVersion": "http://datacite.org/schema/kernel-4",
    }
    return {key: value for key, value in record.items() if value}
