"""`solve`, the question of survival for ever."""

from typing import overload

from survres.model.models import Model
from survres.model.refusals import Question, check_question
from survres.model.schedules import Environment, Treatment
from survres.solver.constant import ConstantSolution
from survres.solver.questions import Solution


def prepare(treatment: Treatment | Model, tol: float, rtol: float | None = None) -> Solution:
    """A solution that has computed nothing yet."""
    if isinstance(treatment, Environment):
        return ConstantSolution(treatment, tol, rtol)
    return Solution(treatment, tol, rtol)


@overload
def solve(
    treatment: Environment,
    tol: float = 1e-6,
    rtol: float | None = None,
    *,
    extrapolate: bool = False,
) -> ConstantSolution: ...
@overload
def solve(
    treatment: Treatment | Model,
    tol: float = 1e-6,
    rtol: float | None = None,
    *,
    extrapolate: bool = False,
) -> Solution: ...
def solve(
    treatment: Treatment | Model,
    tol: float = 1e-6,
    rtol: float | None = None,
    *,
    extrapolate: bool = False,
) -> Solution:
    r"""Compute the probability that a cell's lineage survives a treatment.

    A cell that is born at time s persists with probability π(s), and divides at age x with
    density k(x; s). Its lineage survives with the largest p that solves

    $$p(s) = \pi(s) + \int_0^\infty k(x; s)\,[2p(s + x) - p(s + x)^2]\,dx$$

    A `Model` has one such equation for each type, with a term for each division and each switch.

    Args:
        treatment: A `Model`, an `Environment` held for ever, a `Schedule`, or a `Course` that ends.
        tol: The largest absolute error allowed in a probability, from 1e-11 to 0.1.
        rtol: If given, also the largest error relative to the probability itself, in the same
            range. It holds for probabilities down to 1e-30.
        extrapolate: Accept a question that goes beyond the data of a fitted model.

    Returns:
        A `Solution`, whose `p_surv` is the answer for a cell born at the start. For an
            `Environment` it is a `ConstantSolution`, which also has a newborn's fates.

    Raises:
        InputError: The model cannot answer this, as when a fit's data never saw such a treatment.
        ConvergenceError: The error cannot be brought below `tol` and `rtol`.

    Examples:
        >>> import survres as sr
        >>> drug = sr.Environment(division=sr.Gamma(1.8, 1.0), death=sr.Gamma(2.0, 1e-3))
        >>> round(sr.solve(sr.on_off(drug, t_on=1.8)).p_surv, 5)
        0.7541
    """
    accepted = check_question(treatment, Question(), extrapolate)
    solution = prepare(treatment, tol, rtol)
    solution.extrapolations, solution._extrapolate = accepted, extrapolate
    _ = solution.p_surv  # a failure is raised here, not at some later use
    return solution
