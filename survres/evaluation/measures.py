"""A measure: a number that a spec names, such as a nadir, as arithmetic on readings of curves."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from survres.datasets.variables import AT_A_TIME

#: The functions of the mean number of cells over time, and those of a drug's level.
OF_CELLS, OF_LEVELS = ("lowest", "highest", "time_to"), ("peak", "trough", "auc", "time_above")
EXTREMES = ("lowest", "highest", "peak", "trough")
#: What the second value of a function stands for.
ARGUMENTS = {"time_to": "fold", "time_above": "level"}


class Arithmetic(Protocol):
    """What the evaluator needs of a parsed expression."""

    @property
    def names(self) -> tuple[str, ...]: ...

    def extended(self, values: Mapping[str, Any]) -> Any: ...


@dataclass(frozen=True)
class Reading:
    """A call such as `time_to(tumour, 1.2)`, or an output for a counting, as `p_alive(tumour)`.

    Attributes:
        text: The call as it was written, for messages.
        subject: A drug's name, or the types that count, or None for all of them.
    """

    text: str
    function: str
    subject: str | tuple[str, ...] | None
    argument: Arithmetic | None = None


@dataclass(frozen=True)
class Measures:
    """The measures of a spec.

    Attributes:
        steps: Readings and expressions, each under the name by which later ones use it.
        texts: The steps that the spec names, each as it was written.
        outputs: The outputs that they use.
        parameters: The parameters that they use, each with the first measure that does.
    """

    steps: Mapping[str, Reading | Arithmetic]
    texts: Mapping[str, str]
    outputs: tuple[str, ...]
    parameters: Mapping[str, str]

    def __bool__(self) -> bool:
        return bool(self.texts)

    @property
    def readings(self) -> list[Reading]:
        return [step for step in self.steps.values() if isinstance(step, Reading)]

    @property
    def counts(self) -> tuple[str, ...]:
        """The outputs at a time that the readings solve for."""
        functions = (x.function for x in self.readings if x.function not in OF_LEVELS)
        return tuple(dict.fromkeys("mean_cells" if x in OF_CELLS else x for x in functions))

    @property
    def is_timed(self) -> bool:
        """Whether they depend on the question's `time`."""
        return bool(self.readings or "time" in self.parameters or {*self.outputs} & {*AT_A_TIME})

    @property
    def has_extremes(self) -> bool:
        return any(x.function in EXTREMES for x in self.readings)

    def needed_for(self, names: Iterable[str]) -> "Measures":
        """These measures, and all that they are made from."""
        used, left = set(), list(names)
        while left:
            if (name := left.pop()) not in used:
                used.add(name)
                step = self.steps.get(name)
                expression = step.argument if isinstance(step, Reading) else step
                left += expression.names if expression else ()
        return Measures(
            {name: step for name, step in self.steps.items() if name in used},
            {name: text for name, text in self.texts.items() if name in used},
            tuple(name for name in self.outputs if name in used),
            {name: user for name, user in self.parameters.items() if name in used},
        )

    def reads_counting(self, name: str) -> bool:
        """Whether a step uses an output at a time without saying which types count."""
        if (step := self.steps.get(name)) is None:
            return name in self.outputs and name in AT_A_TIME
        expression = step.argument if isinstance(step, Reading) else step
        return expression is not None and any(map(self.reads_counting, expression.names))


NO_MEASURES = Measures({}, {}, (), {})


def error_key(measure: str) -> str:
    """Where `evaluate` puts the error of a measure. No variable can have such a name."""
    return f"error of {measure}"


def stretches_key(measure: str) -> str:
    """Where `evaluate` puts a measure's value in each stretch between a problem's `cuts`."""
    return f"stretches of {measure}"
