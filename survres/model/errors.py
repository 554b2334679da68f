"""The two errors that survres raises on purpose."""


class InputError(ValueError):
    """The input is wrong. The message names the value and the remedy."""


class ConvergenceError(ArithmeticError):
    """The input is valid, but the answer could not be computed to the tolerance."""
