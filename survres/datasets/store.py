"""A zarr store that is created empty and then filled, one whole chunk at a time.

zarr writes the metadata. Chunks are written here, because zarr's own writer neither flushes to
disk, so that a full network disk can go unnoticed, nor fails when the store has been renamed.
"""

import json
import math
import os
import uuid
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from survres.datasets.dimensions import Dimensions, coordinates_of, shape_of
from survres.datasets.units import units_of
from survres.datasets.variables import VARIABLES, Status, measures_in

_ZLIB_LEVEL = 1  # every zarr reader has zlib, and its checksum exposes a damaged chunk


def write_atomically(path: Path, content: bytes, scratch: Path) -> None:
    """Put the whole of `content` at `path`, or nothing. `scratch` is on the same file system."""
    draft = scratch / f"{uuid.uuid4().hex}.partial"
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except BaseException:
        draft.unlink(missing_ok=True)
        raise


def flush_folder(path: Path) -> None:
    """Make a folder's entries survive a power cut, where the file system offers that."""
    try:
        descriptor = os.open(path, os.O_RDONLY)
    except OSError:
        return
    try:
        os.fsync(descriptor)
    except OSError:
        pass
    finally:
        os.close(descriptor)


def flush_store(path: Path) -> None:
    """`flush_folder` for a store and each of its arrays."""
    for folder in (*path.iterdir(), path):
        if folder.is_dir():
            flush_folder(folder)


def chunk_name(position: tuple[int, ...]) -> str:
    """The file name of the chunk at a position in the grid of chunks."""
    return ".".join(map(str, position)) or "0"


def fill_value(dtype: str) -> float:
    """What a point holds before it is computed."""
    return math.nan if np.dtype(dtype).kind == "f" else 0


class Layout(NamedTuple):
    """A dataset's coordinates, and the CF `attributes` of each coordinate and each variable."""

    dimensions: Dimensions
    constants: Mapping[str, Any]
    attributes: Mapping[str, Mapping[str, Any]]


@dataclass(frozen=True)
class Store:
    """The data variables of a dataset, which share one chunk shape.

    `status` is written last, so a block whose `status` chunk is there was written in full.
    """

    path: Path
    chunks: tuple[int, ...]
    dtypes: Mapping[str, str]

    @classmethod
    def describe(cls, path: Path) -> tuple["Store", tuple[int, ...]]:
        """The store that is at `path`, and the shape of its variables."""
        metadata = json.loads((path / ".zmetadata").read_bytes())["metadata"]
        spec = json.loads(metadata[".zattrs"]["spec"])
        coordinates = {
            *spec["parameters"],
            *metadata["status/.zattrs"].get("coordinates", "").split(),
        }
        names = (x for x in (*VARIABLES, *measures_in(spec)) if x not in coordinates)
        arrays = {name: metadata.get(f"{name}/.zarray") for name in names}
        dtypes = {name: array["dtype"] for name, array in arrays.items() if array}
        status = arrays["status"]
        return cls(path, tuple(status["chunks"]), dtypes), tuple(status["shape"])

    def write_block(
        self, position: tuple[int, ...], values: Mapping[str, np.ndarray], scratch: Path
    ) -> None:
        """Write every variable's chunk at `position`, padding those at the grid's edge."""
        for name in sorted(self.dtypes, key=lambda name: name == "status"):
            chunk = np.full(self.chunks, fill_value(self.dtypes[name]), self.dtypes[name])
            chunk[tuple(map(slice, values[name].shape))] = values[name]
            content = zlib.compress(chunk.tobytes(), _ZLIB_LEVEL)
            write_atomically(self.path / name / chunk_name(position), content, scratch)

    def read_chunk(self, name: str, position: tuple[int, ...]) -> np.ndarray | None:
        """One padded chunk, or None if it is missing, cut short or damaged."""
        try:
            raw = zlib.decompress((self.path / name / chunk_name(position)).read_bytes())
            return np.frombuffer(raw, self.dtypes[name]).reshape(self.chunks)
        except (FileNotFoundError, zlib.error, ValueError):
            return None

    def finished_status(
        self, position: tuple[int, ...], shape: tuple[int, ...]
    ) -> np.ndarray | None:
        """The status of a block's points, if all of its chunks are sound. Else None."""
        status = self.read_chunk("status", position)
        others = (self.read_chunk(name, position) for name in self.dtypes if name != "status")
        if status is None or any(chunk is None for chunk in others):
            return None
        status = status[tuple(map(slice, shape))]
        return None if np.any(status == Status.NOT_COMPUTED) else status

    def written(self) -> set[str]:
        """The chunk names that every variable has.

        Listing a folder also makes a network file system show what other machines put there.
        """
        try:
            listings = [set(os.listdir(self.path / name)) for name in self.dtypes]
        except FileNotFoundError:
            return set()
        return set.intersection(*listings)

    def write_metadata(self, layout: Layout, attributes: dict[str, Any], scratch: Path) -> None:
        """Write all but the chunks. Chunks that are there stay, and damaged metadata is mended."""
        files = self._metadata_files(layout, attributes)
        for name in sorted(files, key=lambda name: name == ".zmetadata"):
            target = self.path / name
            if not target.is_file() or target.read_bytes() != files[name]:
                target.parent.mkdir(parents=True, exist_ok=True)
                write_atomically(target, files[name], scratch)

    def add_variable(self, name: str, attributes: Mapping[str, Any], scratch: Path) -> None:
        """Describe one of `dtypes` in a store that lacks it, on the dimensions of `status`."""
        consolidated = json.loads((self.path / ".zmetadata").read_bytes())
        described, own = consolidated["metadata"], VARIABLES["status"].attributes
        layout = {"dtype": np.dtype(self.dtypes[name]).str, "chunks": list(self.chunks)}
        links = {key: x for key, x in described["status/.zattrs"].items() if key not in own}
        files = {
            f"{name}/.zarray": described["status/.zarray"] | layout,
            f"{name}/.zattrs": {**attributes, **links},
        }
        described |= files
        (self.path / name).mkdir(exist_ok=True)
        for file, content in {**files, ".zmetadata": consolidated}.items():
            write_atomically(self.path / file, json.dumps(content, indent=2).encode(), scratch)

    def _metadata_files(self, layout: Layout, attributes: dict[str, Any]) -> dict[str, bytes]:
        import numcodecs
        import zarr

        draft: dict[str, Any] = {}  # in memory, since on disk zarr would need hard links
        codec = numcodecs.Zlib(_ZLIB_LEVEL)
        group = zarr.open_group(draft, mode="w", zarr_format=2, attributes=attributes)
        spec = json.loads(attributes.get("spec", "{}"))
        units = {name: {"units": unit} for name, unit in units_of(spec).items()}
        dims = list(layout.dimensions)
        coordinates: dict[str, tuple[Any, Any]] = {**coordinates_of(layout.dimensions)}
        coordinates |= {name: (None, value) for name, value in layout.constants.items()}
        others = " ".join(name for name in coordinates if name not in dims)
        for name, (dim, values) in coordinates.items():
            links: dict[str, Any] = {"_ARRAY_DIMENSIONS": [dim] if dim else []}
            group.create_array(
                name,
                data=np.asarray(values),
                chunks=np.shape(values),
                compressors=codec,
                fill_value=None,
                config={"write_empty_chunks": True},
                attributes={**layout.attributes[name], **units.get(name, {}), **links},
            )
        links = {"_ARRAY_DIMENSIONS": dims, **({"coordinates": others} if others else {})}
        for name, dtype in self.dtypes.items():
            group.create_array(
                name,
                shape=shape_of(layout.dimensions),
                chunks=self.chunks,
                dtype=dtype,
                compressors=codec,
                # xarray would mask an integer fill value. Without one, absent chunks read as 0.
                fill_value=fill_value(dtype) or None,
                attributes={**layout.attributes[name], **units.get(name, {}), **links},
            )
        zarr.consolidate_metadata(draft, zarr_format=2)
        return {name: content.to_bytes() for name, content in draft.items()}


def read_attributes(path: Path) -> dict[str, Any]:
    """A store's root attributes, or nothing if `path` is not a store."""
    try:
        attributes = json.loads((path / ".zattrs").read_bytes())
    except (OSError, ValueError):
        return {}
    return attributes if isinstance(attributes, dict) else {}


def write_attributes(path: Path, attributes: Mapping[str, Any], scratch: Path) -> None:
    """Replace a store's root attributes, in the consolidated copy too."""
    consolidated = json.loads((path / ".zmetadata").read_bytes())
    consolidated["metadata"][".zattrs"] = attributes
    for name, content in ((".zmetadata", consolidated), (".zattrs", attributes)):
        write_atomically(path / name, json.dumps(content, indent=2).encode(), scratch)
