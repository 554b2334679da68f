"""From a spec to a dataset: cut the grid into blocks, compute them, resume, and verify."""

from typing import TYPE_CHECKING, Any

__all__ = ["run_sweep"]

if TYPE_CHECKING:
    from survres.sweeps.run import run_sweep


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that sizing a job costs no import of xarray or numba.
    if name == "run_sweep":
        from survres.sweeps.run import run_sweep

        return run_sweep
    raise AttributeError(f"module 'survres.sweeps' has no attribute {name!r}")
