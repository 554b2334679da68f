"""The `cluster:` block: where a sweep runs. Nothing in it changes a number."""

import re
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

QUEUES = ("slurm", "pbs", "sge", "lsf")
_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_WORD = r"^[\w.,@:+/-]+$"  # goes into a job script unquoted
#: Control characters, and bytes that are no text. A queue reads a script by lines, whatever quotes
#: are open.
NOT_ON_A_LINE = r"[\x00-\x08\x0a-\x1f\x7f\ud800-\udfff]"
_QUEUE_KEYS = {
    *("jobs", "cores", "memory", "walltime", "queue", "account", "interface"),
    *("scheduler_interface", "adaptive", "directives", "prologue", "python", "tls"),
}
_KEYS = {
    "local": {"workers", "tls"},
    "scheduler": {"address", "tls_ca_file", "tls_cert", "tls_key"},
    **dict.fromkeys(QUEUES, _QUEUE_KEYS),
    "sge": {*_QUEUE_KEYS, "parallel_environment", "memory_resource"},
}


def _seconds(walltime: object) -> int:
    text = walltime.strip().lower() if isinstance(walltime, str) else ""
    if clock := re.fullmatch(r"(?:(\d{1,3})-)?(\d{1,4}):([0-5]\d):([0-5]\d)", text):
        days, hours, minutes, seconds = (int(part or 0) for part in clock.groups())
        return ((days * 24 + hours) * 60 + minutes) * 60 + seconds
    if amount := re.fullmatch(r"(\d{1,7}(?:\.\d+)?) ?(s|m|min|h|d)", text):
        return round(float(amount[1]) * _SECONDS[amount[2]])
    # YAML turns an unquoted 1:30:00 into 5400, and queues disagree on what 30 or 1:30 means.
    raise ValueError(
        f'walltime must have a unit, as in 90m or 2h, or be "HH:MM:SS" in quotes, '
        f"but got {walltime!r}"
    )


def _one_line(text: str, remedy: str) -> str:
    if re.search(NOT_ON_A_LINE, text := text.strip()):
        raise ValueError(f"{text!r} has a line break or a control character. {remedy}")
    return text


class ClusterSettings(BaseModel):
    """Where a sweep runs: this machine, a batch queue, or a Dask scheduler that already runs."""

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    kind: Literal["local", "slurm", "pbs", "sge", "lsf", "scheduler"] = Field(
        default="local", description="Where the workers run. An address implies scheduler."
    )
    workers: int | None = Field(
        default=None, ge=1, le=4096, description="local: worker processes. Default: one a core."
    )
    jobs: int = Field(default=4, ge=1, le=10_000, description="Queues: the most jobs at one time.")
    cores: int = Field(
        default=4, ge=1, le=1024, description="Queues: cores, and so workers, of a job."
    )
    memory: str | None = Field(
        default=None, description="Queues: memory of a job, such as 8GB. Default: 1GB a core."
    )
    walltime: str = Field(
        default="1h", description='Queues: time limit of a job: 90m, 2h or "02:00:00".'
    )
    queue: str | None = Field(
        default=None, pattern=_WORD, description="Queues: the queue or partition."
    )
    account: str | None = Field(
        default=None, pattern=_WORD, description="Queues: the account to charge."
    )
    parallel_environment: str = Field(
        default="smp",
        pattern=r"^[\w.*+-]+$",
        description="sge: the site's environment for several cores of one node. See qconf -spl.",
    )
    memory_resource: str = Field(
        default="mem_free",
        pattern=r"^\w+$",
        description="sge: the site's name for the memory of one core, such as h_vmem.",
    )
    interface: str | None = Field(
        default=None,
        pattern=_WORD,
        description="Queues: the workers' network interface, such as ib0.",
    )
    scheduler_interface: str | None = Field(
        default=None,
        pattern=_WORD,
        description="Queues: this machine's interface. Default: interface.",
    )
    adaptive: bool = Field(
        default=True,
        description="Queues: hold no more jobs than the remaining blocks can keep busy.",
    )
    directives: tuple[str, ...] = Field(
        default=(), description="Queues: further options for the job's header, such as --qos=long."
    )
    prologue: tuple[str, ...] = Field(
        default=(),
        description="Queues: shell lines to run before the workers, such as module load.",
    )
    python: str | None = Field(
        default=None,
        description="Queues: the workers' Python. Default: the one that runs the sweep.",
    )
    tls: bool = Field(
        default=True, description="local and queues: admit only holders of a temporary key."
    )
    address: str | None = Field(
        default=None, description="scheduler: its address, as tls://host:8786."
    )
    tls_ca_file: str | None = Field(
        default=None, description="scheduler: the authority's certificate."
    )
    tls_cert: str | None = Field(default=None, description="scheduler: the client's certificate.")
    tls_key: str | None = Field(default=None, description="scheduler: the client's private key.")

    @property
    def walltime_seconds(self) -> int:
        return _seconds(self.walltime)

    @model_validator(mode="before")
    @classmethod
    def _name_the_kind(cls, block: object) -> object:
        if not isinstance(block, dict):
            return block
        kind = block.get("kind", "scheduler" if block.get("address") else "local")
        return {**block, "kind": kind.strip().lower() if isinstance(kind, str) else kind}

    @field_validator("walltime", mode="before")
    @classmethod
    def _check_walltime(cls, walltime: object) -> object:
        if _seconds(walltime) < 60:
            raise ValueError(f"walltime must be at least a minute, but got {walltime!r}")
        return walltime

    @field_validator("memory")
    @classmethod
    def _check_memory(cls, memory: str | None) -> str | None:
        if memory and not re.fullmatch(r"(?i)\d+(\.\d+)? ?[MGT](i?B)?", memory):
            raise ValueError(f"memory must have a unit, as in 8GB or 500MB, but got {memory!r}")
        return memory

    @field_validator("directives")
    @classmethod
    def _check_directives(cls, directives: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(_one_line(x, "Make each option an item of the list") for x in directives)

    @field_validator("python")
    @classmethod
    def _check_python(cls, python: str | None) -> str | None:
        return python and _one_line(python, "Give the path of one program")

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        for name, field in type(self).model_fields.items():
            value = getattr(self, name)
            if name not in {"kind", *_KEYS[self.kind]} and value != field.default:
                raise ValueError(
                    f"{name}: {value!r} has no meaning for kind: {self.kind}, which takes "
                    f"{', '.join(sorted(_KEYS[self.kind]))}. Remove it, or change kind"
                )
        if self.kind == "scheduler" and not self.address:
            raise ValueError("kind: scheduler needs an address, such as tls://host:8786")
        return self
