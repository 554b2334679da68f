"""The error of a table that can be read in several ways."""

from collections.abc import Mapping
from typing import Any

from survres.model.errors import InputError


class UnsureError(InputError):
    """The table can be read in a way that only the user can confirm.

    Attributes:
        readings: For each way, the options that would choose it, the likeliest way first.
    """

    def __init__(self, message: str, *readings: Mapping[str, Any]) -> None:
        super().__init__(message)
        self.readings = readings
