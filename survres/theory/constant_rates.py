"""The closed form for rates that do not depend on age."""

import math

import numpy as np

from survres.model.errors import InputError
from survres.model.laws import Gamma, Law
from survres.model.ranges import NON_NEGATIVE
from survres.model.schedules import Course, Environment, Schedule, Treatment, check_treatment


def _rate(law: Law | None) -> float:
    if law is None or law.weight == 0:
        return 0.0
    if not (isinstance(law, Gamma) and law.cv2 == 1 and law.weight == 1):
        raise InputError(f"Constant rates need Gamma(mean, cv2=1) with weight 1, but got {law!r}.")
    return 1 / law.mean


def _back_through(log_inverse: float, time: float, division: float, death: float) -> float:
    """log(1/p) at a segment's start from that at its end. Logarithms outlast long windows."""
    gain = (division - death) * time
    if division * time == 0:
        return log_inverse - gain
    share = -math.expm1(-abs(gain)) / abs(gain) if gain else 1.0
    added = math.log(division * time * share) + max(-gain, 0.0)
    return float(np.logaddexp(log_inverse - gain, added))


def p_constant_rates(treatment: Treatment, phase: float = 0.0) -> float:
    r"""Survival in closed form, for rates of division and death that do not depend on age.

    Going back through a segment of length T, with rates γ and d and r = γ − d, changes 1/p as
    below. The answer is the fixed point of a whole cycle.

    $$\frac{1}{p} \leftarrow \frac{e^{-rT}}{p} + \gamma\,\frac{1 - e^{-rT}}{r}$$

    For equal on and off windows this is the supplement's formula, with its last bracket corrected
    to $\gamma\,(e^{dT} - e^{2\gamma T})$.

    Args:
        treatment: An `Environment` or a `Schedule` whose laws are all `Gamma(mean, cv2=1)`.
        phase: The time from the treatment's start to the lineage's, in your unit of time.

    Examples:
        >>> import survres as sr
        >>> drug = sr.Environment(sr.Gamma(1.8, 1), sr.Gamma(2, 1))
        >>> round(sr.theory.p_constant_rates(sr.on_off(drug, 2.3)), 12)
        0.411468858284
    """
    check_treatment(treatment)
    if isinstance(treatment, Course):
        raise InputError("The closed form is for an Environment or a Schedule, not a Course.")
    schedule = Schedule([(1, treatment)]) if isinstance(treatment, Environment) else treatment
    rates = [(t, _rate(e.division), e.dose * _rate(e.death)) for t, e in schedule.segments if t]
    phase = NON_NEGATIVE.check("phase", phase) % schedule.period
    gain = math.fsum(time * (division - death) for time, division, death in rates)
    if not any(death for *_, death in rates):
        return 1.0
    if gain <= 0:
        return 0.0
    log_inverse = -math.inf
    for segment in reversed(rates):
        log_inverse = _back_through(log_inverse, *segment)
    log_inverse -= math.log(-math.expm1(-gain))
    left = schedule.period - phase
    for time, division, death in reversed(rates):
        log_inverse = _back_through(log_inverse, min(time, left), division, death)
        left = max(left - time, 0.0)
    return min(math.exp(-log_inverse), 1.0)
