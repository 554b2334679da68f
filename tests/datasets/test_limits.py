"""A small file that claims to be huge is refused before any value is read."""

import json
import shutil
import tracemalloc
import zipfile

import netCDF4
import numpy as np
import pytest
import zarr

import survres as sr
from survres.datasets import limits
from survres.datasets.store import read_attributes
from survres.datasets.tiles import tile_count, tile_shape
from survres.specs import axes
from survres.sweeps.grid import chunk_shape
from tests.cli.helpers import survres

HUGE = 2 * 10**9
WIDE = {"t_on": 10**5, "dose": 10**5}
#: The sizes of the dimensions, the chunks of `status`, other attributes, and words of the refusal.
CLAIMS = {
    "an axis": ({"t_on": HUGE}, (10**6,), {}, "2,000,000,000 values on one axis"),
    "points": (WIDE | {"phase": 2}, (1000, 1000, 1), {}, "20,000,000,000 points"),
    "a chunk": (WIDE, (10**5, 10**4), {}, "1,000,000,000 bytes in one chunk"),
    "many chunks": ({"t_on": 10**4, "dose": 10**3}, (1, 1), {}, "in 10,000,000 chunks"),
    "absent values": (WIDE, (10**5, 100), {}, "10,000,000,000 points of status"),
    "a spec": ({"t_on": 2}, (2,), {"spec": {"parameters": {"t_on": {"num": HUGE}}}}, "its spec"),
    "a tile": ({"t_on": 2}, (2,), {"tile": [HUGE]}, "points in a tile"),
    "an endless tile": ({"t_on": 2}, (2,), {"tile": [np.inf]}, "damaged"),
    "many tiles": ({"t_on": 10**6}, (10**6,), {"tile": [1]}, "1,000,000 small tiles"),
}


def write_claim(path, sizes, chunks, others):
    digest = {"tile": others.get("tile", [2**20] + [1] * (len(sizes) - 1)), "sha256": {}}
    attributes = {"survres_format": 1, "survres_digest": json.dumps(digest)}
    attributes["spec"] = json.dumps(others.get("spec", {}))
    if path.suffix == ".nc":
        with netCDF4.Dataset(path, "w") as file:
            file.setncatts(attributes)
            for name, size in sizes.items():
                file.createDimension(name, size)
                file.createVariable(name, "f8", (name,), chunksizes=(min(size, 10**6),))
            file.createVariable("status", "u1", tuple(sizes), chunksizes=chunks)
        return
    folder, is_new = path.with_suffix(".zarr"), path.stem == "format3"
    group = zarr.open_group(folder, zarr_format=3 if is_new else 2, attributes=attributes)
    arrays = [(name, [name], "f8", (10**6,)) for name in sizes] + [("status", sizes, "u1", chunks)]
    for name, dims, dtype, steps in arrays:
        dims = list(dims)
        names = {"dimension_names": dims} if is_new else {"attributes": {"_ARRAY_DIMENSIONS": dims}}
        group.create_array(name, shape=[sizes[x] for x in dims], dtype=dtype, chunks=steps, **names)
    if path.suffix == ".zip":
        zarr.consolidate_metadata(folder)
        shutil.make_archive(path.with_suffix(""), "zip", folder)


@pytest.mark.parametrize("name", ["folder.zarr", "format3.zarr", "small.zip", "small.nc"])
@pytest.mark.parametrize("claim", CLAIMS)
def test_each_claim_is_refused_in_each_format(tmp_path, name, claim):
    *content, words = CLAIMS[claim]
    write_claim(path := tmp_path / name, *content)
    for command in (["verify"], ["plot", "--partial", "-o", tmp_path / "out.png"]):
        outcome = survres(*command, path)
        assert (outcome.code > 0, words in outcome.out + outcome.err) == (True, True)


def claim_in(file, key, **changes):
    content = json.loads(file.read_text())
    (content["metadata"][key] if key else content).update(changes)
    file.write_text(json.dumps(content))


def test_an_axis_of_endless_text_is_refused(copy):
    claim_in(copy / ".zmetadata", "family_death/.zarray", dtype="<U50000000", chunks=[1])
    with pytest.raises(sr.InputError, match="bytes of axes and text"):
        sr.open_dataset(copy)


def test_a_claim_in_metadata_that_xarray_does_not_read_costs_no_memory(copy):
    claim_in(copy / "t_on" / ".zarray", None, shape=[10**7])
    tracemalloc.start()
    sr.open_dataset(copy)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 2e7  # the names of its chunks would take five times that
    assert "unlike .zmetadata" in survres("verify", copy).out


def test_a_zip_is_refused_by_the_size_of_a_file_before_it_is_unpacked(original, tmp_path):
    with zipfile.ZipFile(path := tmp_path / "small.zip", "w") as archive:
        archive.writestr(".zattrs", json.dumps(read_attributes(original)))
        archive.getinfo(".zattrs").file_size = HUGE
    with pytest.raises(sr.InputError, match="a file of 2,000,000,000 bytes"):
        sr.open_dataset(path)


@pytest.mark.parametrize("block_points", [1, 999, 10**6])
@pytest.mark.parametrize("shape", [(), (axes.MAX_AXIS, 1000), (3, 10**7, 333), (10,) * 10])
def test_the_largest_sweeps_stay_within_the_limits(shape, block_points):
    sizes, f8 = {f"x{k}": size for k, size in enumerate(shape)}, np.dtype("f8")
    chunks = chunk_shape(sizes, block_points, rank=lambda name: 0)
    arrays = [limits.Array(name, (n,), (n,), f8, True) for name, n in sizes.items()]
    arrays.append(limits.Array("p_surv", shape, chunks, f8, False))
    attributes = {"survres_digest": json.dumps({"tile": tile_shape(shape, chunks), "sha256": {}})}
    room = limits.Room(arrays[-1].points, tile_count(shape, chunks))
    assert [*limits.past_limits(arrays, attributes), *limits.past_room(arrays, room, False)] == []
