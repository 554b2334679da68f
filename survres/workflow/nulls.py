"""Giving `null` in Snakemake's `--config` the meaning that it has in a config file.

Snakemake hands it over as the text "null". Only the command line still shows whether it stood in
quotes, and so really is text.
"""

import sys
from typing import Any

import yaml

_NULL = "tag:yaml.org,2002:null"


def with_nulls(source: Any) -> Any:
    """`source` with its nulls, if it is what the running Snakemake read from `--config`."""
    workflow = getattr(sys.modules.get("snakemake.workflow"), "workflow", None)
    if workflow is None or not source or source != dict(workflow.config_settings.config):
        return source
    source = dict(source)
    for entry in workflow.config_settings.config_args:
        key, _, text = entry.partition("=")
        try:
            written = yaml.compose(text.strip("'\""), yaml.SafeLoader)  # as Snakemake strips it
        except yaml.YAMLError:
            continue  # Snakemake took it as text, and the config's own checks will refuse that
        if key in source:
            source[key] = _as_written(source[key], written)
    return source


def _as_written(value: Any, node: yaml.Node | None) -> Any:
    if isinstance(node, yaml.MappingNode) and isinstance(value, dict):
        nodes = {str(key.value): child for key, child in node.value}
        return {key: _as_written(item, nodes.get(key)) for key, item in value.items()}
    if isinstance(node, yaml.SequenceNode) and isinstance(value, list):
        same_list = len(value) == len(node.value)  # a later entry may have replaced it
        return list(map(_as_written, value, node.value)) if same_list else value
    return None if node is not None and node.tag == _NULL and node.value == value else value
