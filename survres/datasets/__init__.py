"""Datasets: their variables, provenance, store and export."""

from typing import TYPE_CHECKING, Any

__all__ = ["open_dataset"]

if TYPE_CHECKING:
    from survres.datasets.opening import open_dataset


def __getattr__(name: str) -> Any:
    # Specs read the registry of variables, and should not wait for xarray.
    if name != "open_dataset":
        raise AttributeError(f"module 'survres.datasets' has no attribute {name!r}")
    from survres.datasets.opening import open_dataset

    return open_dataset
