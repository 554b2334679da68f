"""The most likely law for each role, chosen among families by AIC."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from survres.lab.fitting.cautions import FEW_EVENTS
from survres.lab.fitting.climbing import Peak, one_thread
from survres.lab.fitting.evidence import Evidence, Role, as_exact, evidence_of
from survres.lab.fitting.intervals import Rivals
from survres.lab.fitting.likelihood import Likelihood, free_in_response
from survres.lab.fitting.relatives import design_effects
from survres.lab.fitting.results import Candidate, LawFit
from survres.lab.fitting.terms import Terms
from survres.lab.tables.cells import Cells, check_events
from survres.model.errors import InputError
from survres.model.laws import Gamma, Law
from survres.model.parameters import FAMILY_NAMES, check_value
from survres.model.ranges import Range

#: For each role, its candidates, the best first.
Contest = dict[Role, list[Candidate]]
#: What hears, in a few words, which part of a fit is under way.
Tell = Callable[[str], None]

_LEVEL = Range("a number from 0.5 to 0.9999", low=0.5, high=0.9999)
_MOST_ROUNDS = 20  # in which laws that share windows take turns, in case they never settle
_SETTLED = 1e-6  # the change in any log L over a round


@dataclass(frozen=True)
class Choices:
    """The families and weights to try, and the level of the intervals."""

    families: tuple[str, ...]
    weights: tuple[bool, ...]
    level: float

    @classmethod
    def checked(cls, family: object, persistence: object, level: object) -> "Choices":
        return cls(_families(family), _weights(persistence), _LEVEL.check("level", level))


def _families(family: object) -> tuple[str, ...]:
    if isinstance(family, str) and family.strip().lower() == "auto":
        return FAMILY_NAMES
    try:
        return (str(check_value("family_division", family)),)
    except InputError:
        raise InputError(f"family must be gamma, lognormal or auto, but got {family!r}.") from None


def _weights(persistence: object) -> tuple[bool, ...]:
    if isinstance(persistence, bool | np.bool_):
        return (bool(persistence),)
    if isinstance(persistence, str) and persistence == "auto":
        return (False, True)
    raise InputError(f"persistence must be True, False or 'auto', but got {persistence!r}.")


def never(cells: Cells) -> Law:
    """The law of an event that no cell had. Its weight is 0, so its other fields do nothing."""
    return Gamma(mean=float(cells.ages.max()) or 1.0, cv2=1.0, weight=0.0)


def fit_laws(
    cells: Cells, roles: Sequence[Role], choices: Choices, tell: Tell
) -> dict[Role, LawFit]:
    """A law for each role that has any event to explain."""
    check_events(cells)
    evidence = evidence_of(cells)
    rough = as_exact(cells) if cells.frame else evidence
    contest: Contest = {}
    peaks: dict[Role, list[Peak]] = {}
    fitted = {}
    with one_thread():
        for role in (role for role in roles if evidence.events(role)):
            contest[role], peaks[role] = _search(rough, role, choices, tell)
        if cells.frame:
            contest = _settled(contest, evidence, tell)
        for role in contest:
            tell(f"the intervals of {_name(role)}")
            known = [] if cells.frame else peaks[role]
            fitted[role] = _with_intervals(role, contest, cells, evidence, known, choices)
    return fitted


def _name(role: Role) -> str:
    return f"{role.event} ({role.group})"


def _search(
    evidence: Evidence, role: Role, choices: Choices, tell: Tell
) -> tuple[list[Candidate], list[Peak]]:
    """The candidates, the best first, and the peaks of that one."""
    terms, tried = Terms(evidence, role), []
    # A free weight lets a spike sit on a few close events, which AIC would reward.
    for persistence in choices.weights[: 1 if terms.count < FEW_EVENTS else None]:
        for family in choices.families:
            tell(f"a {family} law of {_name(role)}")
            likelihood = Likelihood(terms, family, persistence, free_in_response(terms))
            peaks = likelihood.peaks()
            tried.append((likelihood.candidate(peaks[0]), peaks))
    tried.sort(key=lambda entry: entry[0].aic)
    return [candidate for candidate, _ in tried], tried[0][1]


def refit(contest: Contest, evidence: Evidence, precise: bool = False) -> Contest:
    """Each role's candidates in turn, climbed from where they are, against the best rivals."""
    contest = dict(contest)
    for role, candidates in contest.items():
        terms, climbed = Terms(evidence, role, winners(contest)), []
        for candidate in candidates:
            likelihood = Likelihood.like(candidate, terms)
            peak = likelihood.climb(likelihood.point(candidate), precise=precise)
            climbed.append(likelihood.candidate(peak))
        contest[role] = sorted(climbed, key=lambda candidate: candidate.aic)
    return contest


def winners(contest: Mapping[Role, Sequence[Candidate]]) -> dict[Role, Candidate]:
    """The best candidate for each role."""
    return {role: candidates[0] for role, candidates in contest.items()}


def _settled(contest: Contest, evidence: Evidence, tell: Tell) -> Contest:
    """The joint maximum, which is where no law gains by moving alone."""
    for round_ in range(_MOST_ROUNDS):
        tell("the events within their frames")
        before, contest = contest, refit(contest, evidence, precise=round_ > 0)
        changes = [contest[x][0].log_likelihood - before[x][0].log_likelihood for x in contest]
        if round_ and np.abs(changes).max() < _SETTLED:
            break
    return contest


def _with_intervals(
    role: Role,
    contest: Contest,
    cells: Cells,
    evidence: Evidence,
    peaks: Sequence[Peak],
    choices: Choices,
) -> LawFit:
    terms, best = Terms(evidence, role, winners(contest)), contest[role][0]
    rivals = Rivals(terms, contest[role], may_persist=True in choices.weights)
    likelihood, top = rivals.chosen, rivals.top
    effects = design_effects(likelihood, top.point, cells, choices.level)
    intervals = rivals.intervals(peaks, effects, choices.level)
    # A window's term is reported with the law of its event, so that the laws' sum is log L.
    shift = top.log_likelihood - likelihood.of_rivals(top.point) - best.log_likelihood
    candidates = tuple(replace(x, log_likelihood=x.log_likelihood + shift) for x in contest[role])
    own = best.law, best.persistence, candidates[0].log_likelihood, round(terms.count)
    return LawFit(*own, intervals, candidates, response=best.response, free=best.free)
