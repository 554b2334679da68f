"""What the data behind a fitted model have seen. A model carries it, for its questions' sake."""

from dataclasses import dataclass

#: For some drugs, the name with the lowest and the highest level.
Levels = tuple[tuple[str, float, float], ...]


@dataclass(frozen=True)
class Watched:
    """The ages and levels at which cells were watched. A model file stores these fields.

    Attributes:
        oldest_on: The greatest age under the drug. For an `Environment`, that of its own cells.
        oldest_off: The greatest age without the drug.
        oldest_at_washout: The greatest age at which cells left the drug and were followed on.
        highest_level: The highest dose.
        youngest_on: The least age under the drug. For an `Environment`, that of its own cells.
        youngest_off: The least age without the drug.
        lowest_level: The lowest dose, which is 0 if there were controls.
        next_highest: The dose to compare the highest with, to see if the response has levelled off.
        next_lowest: The dose to compare the lowest with, to see if the response has yet to begin.
            Each of these two is 0 if there is no such dose.
    """

    oldest_on: float
    oldest_off: float
    oldest_at_washout: float = 0.0
    highest_level: float = 1.0
    youngest_on: float = 0.0
    youngest_off: float = 0.0
    lowest_level: float = 0.0
    next_highest: float = 0.0
    next_lowest: float = 0.0


@dataclass(frozen=True)
class Observed:
    """The support of a fitted `Environment` or `Model`.

    Attributes:
        watched: What a film saw. It is None for a calibrated model, and for an environment that
            stands in for missing controls.
        misfits: How the fit misses its data grossly, if it does.
        types: In a `Model`, the types that have fitted events.
        drugs: In a `Model`, the levels that the fitted responses follow. Beside the drug whose
            doses were fitted, that may be an effect of it.
        is_accepted: Whether the model's file says `extrapolate: true`.
        levels: In a calibrated `Model`, the levels that the data cover.
    """

    watched: Watched | None
    misfits: tuple[str, ...] = ()
    types: tuple[str, ...] = ()
    drugs: tuple[str, ...] = ()
    is_accepted: bool = False
    levels: Levels = ()


NO_CONTROLS = Observed(None)
