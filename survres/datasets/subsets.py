"""Make an opened dataset fit to be cut and saved again with xarray."""

import xarray as xr

from survres.datasets.digest import DIGEST, SOURCE_DIGEST

# xarray would hand these codecs of zarr's format 2 to its default format 3, which refuses them.
_CODECS = ("compressor", "compressors", "filters", "serializer", "shards")


def ready_to_save(dataset: xr.Dataset) -> xr.Dataset:
    """Drop what is true only of the stored whole: its codecs, and its claim to its digest.

    xarray gives a subset the attributes of the whole, so the whole cannot keep that claim either.
    """
    for variable in dataset.variables.values():
        variable.encoding = {key: x for key, x in variable.encoding.items() if key not in _CODECS}
    if DIGEST in dataset.attrs:
        dataset.attrs[SOURCE_DIGEST] = dataset.attrs.pop(DIGEST)
    return dataset
