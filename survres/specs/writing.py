"""A spec's keys as the text of a YAML file."""

from collections.abc import Mapping
from typing import Any

import yaml


def dumped(document: Mapping[str, Any], *keys: str, flow: bool | None = None) -> str:
    """Some keys as YAML, by default with short lists and mappings on one line."""
    part = {key: document[key] for key in keys if key in document}
    options: dict[str, Any] = {"sort_keys": False, "allow_unicode": True, "width": 100}
    return yaml.safe_dump(part, default_flow_style=flow, **options) if part else ""
