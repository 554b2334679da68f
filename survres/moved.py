"""Released module paths that have moved. Importing an old path gives the module at its new one.

Users' programs and their copies of the workflow name these paths, so no row is ever removed.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

#: The old path and the new one, both below `survres`.
MOVED = {
    "cli.common": "console",
    "cli.workflow": "workflow",
    "lab.bootstrap": "lab.fitting.bootstrap",
    "lab.cautions": "lab.fitting.cautions",
    "lab.cells": "lab.tables.cells",
    "lab.choice_report": "lab.choosing.report",
    "lab.conditions": "lab.tables.conditions",
    "lab.decimals": "specs.decimals",
    "lab.fit_plot": "lab.fitting.plot",
    "lab.fit_report": "lab.fitting.report",
    "lab.incidence": "lab.fitting.incidence",
    "lab.landscape": "lab.choosing.landscape",
    "lab.likelihood": "lab.fitting.likelihood",
    "lab.model_file": "lab.fitting.model_file",
    "lab.optimizing": "lab.choosing.optimizing",
    "lab.region": "lab.choosing.region",
    "lab.search": "lab.choosing.search",
    "lab.selection": "lab.tables.selection",
    "lab.table": "lab.tables.table",
    "lab.tables.decimals": "specs.decimals",
    "lab.uncertainty": "lab.choosing.uncertainty",
    "solver.adaptive": "solver.kernels.adaptive",
    "solver.eradication": "solver.populations",
    "solver.estimates": "solver.kernels.estimates",
    "solver.gauss": "solver.kernels.gauss",
    "solver.krylov": "solver.kernels.krylov",
    "solver.lanes": "solver.kernels.lanes",
    "solver.life": "solver.kernels.life",
    "solver.linear": "solver.kernels.iterations",
    "solver.matrix": "solver.kernels.matrix",
    "solver.mesh": "solver.kernels.mesh",
    "solver.newton": "solver.kernels.newton",
    "solver.rows": "solver.kernels.rows",
    "solver.single": "solver.kernels.single",
    "sweeps.axes": "specs.axes",
    "sweeps.cluster_settings": "specs.cluster_settings",
    "sweeps.clusters": "clusters.dask_pools",
    "sweeps.config": "specs.config",
    "sweeps.errors": "clusters.errors",
    "sweeps.jobs": "clusters.jobs",
    "sweeps.metadata": "specs.metadata",
    "sweeps.placement": "clusters.placement",
    "sweeps.pool": "clusters.pool",
    "sweeps.queues": "clusters.queues",
    "sweeps.reading": "specs.reading",
    "sweeps.signals": "clusters.signals",
    "sweeps.spec": "specs.spec",
    "sweeps.validation": "specs.validation",
    "sweeps.words": "words",
    "sweeps.workflow_lock": "workflow.released",
}


class MovedModules:
    """The finder and loader of old paths, for `sys.meta_path`.

    It does not subclass importlib.abc, which takes longer to import than survres itself.
    """

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        package, _, old = name.partition(".")
        if package != "survres" or old not in MOVED:
            return None
        return ModuleSpec(name, self, loader_state=f"survres.{MOVED[old]}")  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Let Python make an empty module, which `exec_module` replaces."""

    def exec_module(self, module: ModuleType) -> None:
        # The import returns whatever is in sys.modules afterwards. So both paths give one module
        # with one set of classes, and that module keeps its own name and spec.
        assert module.__spec__ is not None
        sys.modules[module.__name__] = import_module(module.__spec__.loader_state)
