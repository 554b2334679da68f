"""The errors that survres raises on purpose."""


class InputError(ValueError):
    """The input is wrong. The message names the value and the remedy.

    On the command line it ends the program with exit code 2.

    Examples:
        >>> import survres as sr
        >>> try:
        ...     sr.Gamma(mean=-1, cv2=0.1)
        ... except sr.InputError as error:
        ...     print(error)
        mean must be a finite number above 0, but got -1.
    """


class RefusedError(InputError):
    """A question that its model cannot answer. A command with `options` added would run."""

    def __init__(self, message: str, options: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.options = options


class ConvergenceError(ArithmeticError):
    """The input is valid, but the answer could not be computed to the tolerance.

    survres raises it rather than return a number that may be wrong. A sweep marks such a point in
    its variable `status` and goes on. On the command line it ends the program with exit code 1.

    Examples:
        >>> import survres as sr
        >>> drug = sr.Environment(sr.Gamma(30, 0.1), sr.Gamma(22, 0.03))
        >>> try:
        ...     sr.solve(drug).survival(age=1e12)
        ... except sr.ConvergenceError:
        ...     print("No cell is that old.")
        No cell is that old.
    """
