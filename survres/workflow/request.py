"""What a run of Snakemake was asked for, saved for the jobs that run in other processes."""

import hashlib
import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Self

from survres.datasets.store import write_atomically
from survres.specs.calibration import CalibrationSpec
from survres.specs.config import load_config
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
        config = load_config({**self.config, "sweeps": {name: self.config["sweeps"][name]}})
        return checked(config.ready(name)) if config.calibration_of(name) else config.sweeps[name]

    def calibration(self, name: str) -> CalibrationSpec:
        return load_config({**self.config, "sweeps": {}}).calibrations[name]
