"""Make an opened dataset fit to be cut and saved again with xarray."""

from typing import Any

import xarray as xr

from survres.datasets.digest import DIGEST, SOURCE_DIGEST

# xarray would hand these codecs of zarr's format 2 to its default format 3, which refuses them.
_CODECS = ("compressor", "compressors", "filters", "serializer", "shards")


class _Attributes(dict[Any, Any]):
    """Gives the digest under its released name too, but does not list it, so it is never saved."""

    def __missing__(self, name: Any) -> Any:
        if name == DIGEST and SOURCE_DIGEST in self:
            return self[SOURCE_DIGEST]
        raise KeyError(name)

    def __contains__(self, name: object) -> bool:
        return super().__contains__(name) or (name == DIGEST and SOURCE_DIGEST in self)

    def get(self, name: Any, default: Any = None) -> Any:
        try:
            return self[name]
        except KeyError:
            return default


def ready_to_save(dataset: xr.Dataset) -> xr.Dataset:
    """Drop what is true only of the stored whole: its codecs, and its claim to its digest.

    xarray gives a subset the attributes of the whole, so the whole cannot keep that claim either.
    """
    for variable in dataset.variables.values():
        variable.encoding = {key: x for key, x in variable.encoding.items() if key not in _CODECS}
    renamed = {SOURCE_DIGEST if name == DIGEST else name: x for name, x in dataset.attrs.items()}
    dataset._attrs = _Attributes(renamed)  # the public setter would make a plain dict of it
    return dataset
