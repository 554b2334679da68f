"""Write a dataset as a table: one row a point, with the last dimension varying fastest."""

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import xarray as xr

from survres.datasets.arrays import tile_of, write_zarr
from survres.datasets.opening import open_unchecked
from survres.datasets.tiles import tile_shape, tiles
from survres.datasets.variables import MESSAGES, failure_variable
from survres.model.parameters import PARAMETERS

ROWS = 2**18  # in memory at a time


def write_csv(dataset: xr.Dataset, path: Path) -> None:
    """Numbers in their shortest exact form, and NaN as an empty cell.

    Its only free text is the names of types and countings, samples' ids, and the reasons for
    failures.
    """
    from pyarrow import csv

    texts = (str(name) for name, x in dataset.coords.items() if x.dtype.kind not in "fiu")
    free = [name for name in texts if name not in PARAMETERS]  # those are families of laws
    free += filter(None, [failure_variable(dataset)])
    options = csv.WriteOptions(include_header=False, quoting_style="needed" if free else "none")
    with path.open("wb") as file:
        file.write(",".join(_schema(dataset).names).encode() + b"\n")
        for table in _tables(dataset, path.with_name("rows.zarr")):
            csv.write_csv(_without_formulas(table, free), file, options)


def _without_formulas(table: pa.Table, columns: list[str]) -> pa.Table:
    """An apostrophe keeps a spreadsheet from computing a name such as =A1 or -serum."""
    from pyarrow import compute

    for column in columns:
        names = compute.replace_substring_regex(table[column], "^([-=+@'])", r"'\1")
        table = table.set_column(table.schema.get_field_index(column), column, names)
    return table


def write_parquet(dataset: xr.Dataset, path: Path) -> None:
    """With the dataset's attributes, under the key from which pandas fills `DataFrame.attrs`."""
    from pyarrow import parquet

    schema = _schema(dataset).with_metadata({"PANDAS_ATTRS": json.dumps(dataset.attrs)})
    with path.open("wb") as file, parquet.ParquetWriter(file, schema) as writer:
        for table in _tables(dataset, path.with_name("rows.zarr")):
            writer.write_table(table)


def _schema(dataset: xr.Dataset) -> pa.Schema:
    dims = dataset["status"].dims
    names = [*dims, *(name for name in dataset.coords if name not in dims), *dataset.data_vars]
    dtypes = {name: dataset[name].dtype for name in names}
    dtypes |= {name: np.dtype(str) for name in names if name == failure_variable(dataset)}
    return pa.schema(
        (name, pa.from_numpy_dtype(dtype) if dtype.kind in "fiu" else pa.string())
        for name, dtype in dtypes.items()
    )


def _tables(dataset: xr.Dataset, scratch: Path) -> Iterator[pa.Table]:
    schema, status = _schema(dataset), dataset["status"]
    rows = tile_shape(status.shape, points=ROWS)
    if math.prod(status.shape) > 4 * ROWS:
        # Rows cut across chunks. Without a copy in chunks that suit both, each would be read
        # once for every batch of rows.
        write_zarr(dataset, scratch, tuple(map(min, rows, tile_of(dataset))))
        dataset = open_unchecked(scratch)
    for index in tiles(status.shape, rows):
        part = dataset.isel(dict(zip(status.dims, index, strict=True)))
        sizes = dict(part["status"].sizes)
        columns = [_column(part.variables[field.name], sizes, field.type) for field in schema]
        yield pa.Table.from_arrays(columns, schema=schema)


def _column(variable: xr.Variable, sizes: dict[Any, int], kind: pa.DataType) -> pa.Array:
    values = np.ravel(variable.set_dims(sizes).values)
    if MESSAGES in variable.attrs:  # a table has no attributes to look them up in
        return pa.array([x or None for x in variable.attrs[MESSAGES]], kind).take(values)
    return pa.array(values, kind, from_pandas=True)
