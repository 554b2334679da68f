"""What a run of Snakemake was asked for, saved for the jobs that run in other processes."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Self

from survres.datasets.store import write_atomically
from survres.specs.calibration import CalibrationSpec
from survres.specs.config import Config, load_config
from survres.specs.refusals import checked
from survres.specs.spec import Spec


@dataclass(frozen=True)
class Request:
    """`config` has every amendment applied. `forced` names the sweeps to solve from nothing."""

    config: dict[str, Any]
    forced: list[str]

    @classmethod
    def read(cls, file: Path) -> Self:
        return cls(**json.loads(file.read_bytes()))

    def save(self, folder: Path) -> Path:
        """The file is named after its content, so a later run cannot change what this one asks."""
        content = json.dumps(asdict(self)).encode()
        file = folder / f"request-{hashlib.sha256(content).hexdigest()[:16]}.json"
        folder.mkdir(parents=True, exist_ok=True)
        write_atomically(file, content, folder)
        return file.absolute()

    def spec(self, name: str) -> Spec:
        """A sweep's spec. One that takes a calibration is checked, now that its model is known."""
        config = self._with_only(sweeps=[name])
        return checked(config.ready(name)) if config.calibration_of(name) else config.sweeps[name]

    def calibration(self, name: str) -> CalibrationSpec:
        return self._with_only().calibrations[name]

    def for_search(self, name: str) -> Config:
        return self._with_only([self.config["searches"][name]["sweep"]], [name])

    def _with_only(self, sweeps: Sequence[str] = (), searches: Sequence[str] = ()) -> Config:
        """So that no job stops at another's calibration."""
        own = {"sweeps": sweeps, "searches": searches}
        kept = {block: {x: self.config[block][x] for x in names} for block, names in own.items()}
        return load_config(self.config | kept)
