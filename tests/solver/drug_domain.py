"""Seeded models that mix paces, regimens, kills and the rest. Times are in about a cell cycle.

`stage_point` draws laws of whole stages, for which `stages.exact` has the answer. `any_point` and
`twins` draw any laws. The simulator judges the former, and exact identities the latter.
"""

import math
from typing import NamedTuple

import numpy as np

from tests.solver.stage_domain import Draw, Point
from tests.solver.stage_levels import breaks_of, tied
from tests.solver.stages import Stages, exact

SHAPES = ("one type", "phases", "dormancy", "resistance", "stem cells", "repair", "chain")
LEAST_GROWTH = 0.15  # of an untreated population from which many cells are drawn


def plain(time):
    """A time as a user would type it."""
    return float(tied(time))


class StageDraw(Draw):
    STREAM = 2901

    def __init__(self, seed):
        super().__init__(seed)
        lengths = self.one_of((0.1, 0.5), (0.5, 4), (0.5, 4), (0.5, 4), (4, 15))
        self.period, self.ends = float(f"{self.between(*lengths):.2g}"), self.chance(0.5)
        self.levels = self.drawn_levels()
        count = self.one_of(0, 0, 0, 1, 1, 2)
        self.beams = {name: self.instants() for name in ("beam", "knife")[:count]}

    def whole(self, low, high):
        return int(self.random.integers(low, high + 1))

    def calendar(self):
        """A period, and the keys `count` and `start`. Now and then a course meets endless doses."""
        period, keys = plain(self.period * self.one_of(1, 1, 1, 2, 0.5)), {}
        if self.ends != self.chance(0.1):
            keys["count"] = self.whole(1, 7)
        if self.chance(0.3):
            keys["start"] = plain(period * self.whole(1, 30) / 20)
        return period, keys

    def times_within(self, period):
        twentieths = self.random.choice(20, self.whole(1, 4), replace=False)
        return [plain(period * x / 20) for x in sorted(twentieths)]

    def instants(self):
        period, keys = self.calendar()
        if "count" in keys and self.chance(0.3):
            return {"kind": "instants", "at": self.times_within(3 * period)}
        at = {"at": self.times_within(period)} if self.chance(0.5) else {}
        return {"kind": "instants", "every": period, **at, **keys}

    def doses(self, period, keys):
        half_life, amount = min(period * self.between(0.05, 1), 2.0), self.between(0.5, 8)
        drug = {"kind": "doses", "every": period, **keys}
        if self.chance(0.3):
            volume = self.between(1, 50)
            amount, clearance = amount * volume, volume * math.log(2) / half_life
            drug |= {"volume": volume, "clearance": clearance}
            others = [(self.between(0.3, 3), self.between(0.2, 2)) for _ in range(self.whole(0, 2))]
            if others:
                drug["peripheral"] = [
                    {"flow": clearance * q, "volume": volume * v} for q, v in others
                ]
        else:
            drug["half_life"] = half_life
        if self.chance(0.3):
            drug["absorption_half_life"] = half_life * self.one_of(1, self.between(0.1, 2))
        if self.chance(0.3):
            drug["duration"] = plain(period * self.one_of(0.01, 0.05, 0.25, 0.5, 1, 1.5))
        if self.chance(0.3):
            drug["at"] = self.times_within(period)
            if self.chance(0.5):
                amount = [amount * self.one_of(0.3, 1, 2) for _ in drug["at"]]
            if "count" in drug and self.chance(0.3):
                del drug["every"], drug["count"]
        return drug | {"amount": amount}

    def drug(self):
        (period, keys), level = self.calendar(), self.between(0.5, 8)
        on = plain(period * self.whole(1, 19) / 20)
        match self.one_of(*["doses"] * 5, *["pulses"] * 3, "table", "constant"):
            case "doses":
                return self.doses(period, keys)
            case "pulses":
                lengths = {"t_on": on, "t_off": plain(period - on)}
                return {"kind": "pulses", "level": level, **lengths, **keys}
            case "table":
                levels = [0, level, self.one_of(level, level / 4), self.one_of(0, level / 2)]
                table = {"times": [0, on, on, period], "levels": levels}
                return {"kind": "table", **table, "repeat": "count" not in keys}
        return {"kind": "constant", "level": level}

    def effect(self, of):
        half_life, stages = self.between(0.05, 1.5), self.one_of(1, 1, 2, 4)
        return {"kind": "effect", "of": of, "half_life": half_life, "stages": stages}

    def drawn_levels(self):
        drugs = {"a": self.drug()}
        match self.one_of(*["alone"] * 4, "two", "effect", "effect", "sum", "loading"):
            case "two":
                drugs["b"] = self.drug()
            case "effect":
                drugs["damage"] = self.effect("a")
            case "sum":
                weights = {"a": self.between(0.2, 2), "b": self.between(0.2, 2)}
                drugs["b"] = self.drug()
                drugs["total"] = {"kind": "sum", "of": self.one_of(["a", "b"], weights)}
            case "loading":
                drugs["a"] = self.doses(*self.calendar())
                drugs["loading"] = self.doses(self.period, {"count": 1})
                drugs["total"] = {"kind": "sum", "of": ["loading", "a"]}
                if self.chance(0.3):
                    drugs["damage"] = self.effect("total")
        return drugs

    def curve(self, e0, emax):
        """A Hill curve between two ends, or a line that passes the second at a high level."""
        drug = {"drug": self.one_of(*self.levels, list(self.levels)[-1])}
        if self.chance(0.2):
            return {"e0": e0, "slope": (emax - e0) / self.between(1 + 3 * (emax > e0), 6), **drug}
        end = {"change": emax - e0} if self.chance(0.2) else {"emax": emax}
        hill = self.one_of(1, 1, 1.4, 2, 2, 4, 12, 40)
        return {"e0": e0, **end, "ec50": self.between(0.2, 3), "hill": hill, **drug}

    def slowing(self):
        """Mostly slower or stopped, with a negative plateau too, and sometimes faster."""
        return self.curve(self.one_of(1, 1, 1, 0.7), self.one_of(0, 0, -0.3, 0.05, 0.3, 0.6, 2, 3))

    def rousing(self):
        """Mostly 0 without the drug, and with a negative e0 up to a threshold."""
        return self.curve(self.one_of(0, 0, 0, 0.1, -0.4), self.between(0.5, 2))

    def law(self, mean, most_stages):
        stages = self.one_of(*(x for x in (1, 2, 3, 4, 6, 8, 12, 25) if x <= most_stages))
        return {"rate": 1 / mean} if stages == 1 else {"mean": mean, "cv2": 1 / stages}

    def acted_on(self, law, curve):
        """A pace, or for a constant rate perhaps a response or both."""
        keys = self.some(["pace", "response"]) if "rate" in law else ["pace"]
        return {x: [curve(), self.slowing()] if self.chance(0.1) else curve() for x in keys}

    def event(self, name, mean, most_stages, curve=None, chance=0.7, **more):
        law = self.law(mean, most_stages)
        acts = self.acted_on(law, curve or self.slowing) if self.chance(chance) else {}
        return {"event": name, **law, **acts, **more}

    def kills(self, chance=0.8):
        shares = (0, 1, 0.999, *(self.between(0.02, 0.9) for _ in range(12)))
        beams = [name for name in self.beams if self.chance(chance)]
        return [{"event": "death", "when": x, "chance": self.one_of(*shares)} for x in beams]

    def deaths(self, most_stages=4, chance=0.7):
        by_drug = self.event("death", self.between(0.3, 3), most_stages, self.rousing, 1)
        always = {"event": "death", "rate": self.between(0.01, 0.3)}
        return [by_drug] * self.chance(chance) + [always] * self.chance(0.6) + self.kills()

    def growing(self, most_stages, **more):
        return self.event("division", self.between(0.8, 1.4), most_stages, **more)

    def shaped(self, shape):
        """The types of one of the `SHAPES`. A type `r` is a mutant."""
        match shape:
            case "one type":
                return {"n": [self.growing(25), *self.deaths()]}
            case "phases":
                return {
                    "n": [self.event("switch", 0.45, 8, to="s"), *self.deaths(2, 0.3)],
                    "s": [self.event("switch", 0.35, 8, to="m"), *self.deaths(3)],
                    "m": [self.event("division", 0.2, 3, chance=0.3, to="n"), *self.kills()],
                }
            case "dormancy":
                curve = self.one_of(self.slowing, self.rousing)
                sleeps = self.event("switch", self.between(2, 1e4), 2, curve, to="p")
                wakes = self.event("switch", self.between(0.5, 8), 4, to="n")
                active = [self.growing(8), sleeps, *self.deaths(2)]
                return {"n": active, "p": [wakes, *self.deaths(1, 0.2)]}
            case "resistance":
                return self.resistance()
            case "stem cells":
                pair = self.one_of(["n", "p"], ["p", "n"])
                renews = self.event("division", self.between(1, 3), 4, to=pair)
                if self.chance(0.3):
                    renews["mutation"] = {"p": self.between(1e-3, 0.3)}
                matures = self.event("death", self.between(0.5, 1.5), 3, chance=0.2)
                progenitor = [self.growing(4, to=self.one_of("p", ["p", "d"])), matures]
                types = {"n": [self.growing(4), renews, *self.deaths(1)]}
                return types | {"p": progenitor + self.kills(), "d": self.deaths(2)}
            case "repair":
                harmed = self.event("switch", self.between(0.3, 3), 3, self.rousing, 1, to="h")
                share = self.between(0.01, 0.9)
                ends = self.event("switch", 0.5, 6, to={"n": share, "a": 1 - share})
                types = {"n": [self.growing(8), harmed, *self.kills()]}
                return types | {"h": [ends, *self.deaths(2)], "a": self.deaths(3)}
        return self.chain()

    def resistance(self):
        names, types = ["n", "r", "rr"][: self.whole(2, 3)], {}
        for place, name in enumerate(names):
            rates = {
                x: self.between(1e-9, 1e-3) ** (k + 1) for k, x in enumerate(names[place + 1 :])
            }
            division = self.growing(
                8, chance=0.7 / (place + 1), **({"mutation": rates} if rates else {})
            )
            types[name] = [division, *self.deaths(3, 0.9 / (place + 1) ** 2)]
        return types

    def chain(self):
        """A cycle of many types at constant rates, which are treated alike in each half."""
        names = ["n", *(f"s{k}" for k in range(1, self.whole(16, 30)))]
        steps = [self.event("switch", 1 / len(names), 1, chance=0.5) for _ in range(2)]
        deaths, types = [self.deaths(1) for _ in range(2)], {}
        for place, (name, to) in enumerate(zip(names, [*names[1:], "n"], strict=True)):
            half, kind = 2 * place // len(names), "division" if to == "n" else "switch"
            types[name] = [steps[half] | {"event": kind, "to": to}, *deaths[half]]
        return types

    def document(self, shape):
        return {"types": self.shaped(shape), "drugs": self.levels | self.beams}

    def times(self, drugs, longest):
        """A phase and a time. Either may end exactly on a dose or a kill."""
        chosen = self.beams if self.beams and self.chance(0.7) else drugs
        breaks = np.concatenate([breaks_of(x, 2 * longest) for x in chosen.values()])

        def near(time, after):
            later = breaks[(breaks > after) & (breaks < after + longest)]
            is_exact = len(later) and self.chance(0.35)
            return later[np.abs(later - time).argmin()] if is_exact else time

        phase = plain(near(self.between(0.05, 3 * self.period), 0)) if self.chance(0.5) else 0
        return {
            "phase": phase,
            "time": plain(near(phase + self.between(0.3, longest), phase) - phase),
        }

    def point(self, document, start, longest):
        question = self.times(document["drugs"], longest) | start
        counting = self.some(list(document["types"])) if self.chance(0.35) else None
        tol = self.one_of(1e-3, 1e-4, 1e-6, 1e-6, 1e-6, 1e-6, 1e-8)
        return Point(document, question, counting, tol, self.one_of(None, tol))

    def ancestor(self, document, oldest):
        type = {"type": self.one_of(*document["types"])} if self.chance(0.25) else {}
        return {"age": self.one_of(0, self.between(0.01, oldest)), **type}


def _growing_types(document):
    """The types of which there is an untreated population that grows."""
    stages, found = Stages(document), []
    for root in {"n", "r"} & set(document["types"]):
        shares, rate = stages.stable(root)
        if rate > LEAST_GROWTH and shares[stages.newborn[root]] > 1e-3:
            found += [name for name, state in stages.newborn.items() if shares[state]]
    return [name for name in document["types"] if name in found]


def _grown_point(draw, document):
    """It has about as many cells as leave one mutant, and mostly only mutants count."""
    chance = document["types"]["n"][0]["mutation"]["r"]
    cells = round(draw.between(0.01, 100) / chance)
    point = draw.point(document | {"mix": "grown"}, {"cells": cells}, 20)
    return point._replace(counting=draw.one_of(None, *[draw.some(list(document["types"])[1:])] * 2))


def stage_point(seed):
    draw, shape = StageDraw(seed), SHAPES[seed % len(SHAPES)]
    document = draw.document(shape)
    names = _growing_types(document)
    if "n" in names and shape == "resistance" and draw.chance(0.65):
        return _grown_point(draw, document)
    if "n" not in names or draw.chance(0.55):
        return draw.point(document, draw.ancestor(document, 2), 20)
    start = {"cells": draw.one_of(1, 1, 1, draw.whole(2, 30), round(draw.between(1, 1e12)))}
    if draw.chance(0.3):
        shares = {x: draw.one_of(1, draw.between(1e-9, 1)) for x in draw.some(names)}
        document["mix"] = {x: share / sum(shares.values()) for x, share in shares.items()}
    elif draw.chance(0.2):
        start["type"] = draw.one_of(*names)
    return draw.point(document, start, 20)


class AnyDraw(StageDraw):
    """Any laws, on which a pace and a response may act together. A fixed age has neither."""

    STREAM = 2902

    def __init__(self, seed, keys=("pace", "response"), fixed_share=0.1):
        super().__init__(seed)
        self.keys, self.fixed_share = keys, fixed_share

    def law(self, mean, most_stages):
        if self.chance(self.fixed_share):  # in tenths, so that it may end exactly on a kill
            return {"mean": max(round(mean, 1), 0.2), "cv2": 0}
        if self.chance(0.15):
            return {"rate": 1 / mean}
        family, widest = self.one_of(("gamma", 4), ("gamma", 4), ("lognormal", 1))
        weight = self.one_of(1, 1, 1, 1, 0.98, 0.8)
        return {"mean": mean, "cv2": self.between(2e-3, widest), "family": family, "weight": weight}

    def acted_on(self, law, curve):
        return (
            {x: curve() for x in self.some(self.keys)} if self.keys and law.get("cv2") != 0 else {}
        )

    def any_point(self, longest):
        document = self.document(self.one_of(*SHAPES[:-1]))
        own = [x for events in document["types"].values() for x in events]
        oldest = min(x["mean"] if x.get("cv2") == 0 else 1 for x in own) / 2
        start = self.ancestor(document, oldest)
        # A population needs a growth rate, which deaths without the drug might take from it.
        harms = [x for x in document["types"]["n"] if x["event"] == "death" and "mean" in x]
        if self.chance(0.4) and all("pace" in x or "response" in x for x in harms):
            start = {"cells": self.one_of(1, 5)}
        return self.point(document, start, longest)


def any_point(seed):
    """Its time is short enough for the simulator."""
    return AnyDraw(seed).any_point(5)


class Twins(NamedTuple):
    """Each of `outputs` is `factor` times as large for `point` as for the simpler `twin`."""

    point: Point
    twin: Point
    outputs: tuple
    factor: float = 1.0


def _with_events(point, change, drugs, **question):
    """`change` makes a type's new events from its old ones."""
    types = {name: change(events) for name, events in point.document["types"].items()}
    document = point.document | {"types": types, "drugs": drugs}
    return point._replace(document=document, question=point.question | question)


def change_of_time(seed):
    """With one pace on every event, the untreated model holds on the clock of that pace."""
    draw = AnyDraw(seed, keys=(), fixed_share=0)
    base, pace = draw.any_point(10), draw.curve(draw.one_of(1, 0.7), draw.one_of(0.05, 0.3, 2))
    if pace.get("slope", 0) < 0 and draw.beams:  # a clock that stops would merge kills
        pace["slope"] *= -1
    phase, end = base.question["phase"], plain(base.question["phase"] + base.question["time"])
    timer = {"types": {"n": [{"event": "death", "rate": 1, "pace": pace}]}, "drugs": draw.levels}

    def clock(time):
        return -math.log(exact(timer, "mean_cells", time - phase, phase=phase))

    beams = {}
    for name, beam in draw.beams.items():
        times = [abs(clock(x)) for x in np.sort(breaks_of(beam, end)) if phase <= x < end]
        beams[name] = {"kind": "instants", "at": [*times, clock(end) + 1]}
    age = {"age": base.question["age"] * pace["e0"]} if "age" in base.question else {}
    twin = _with_events(base, list, beams, phase=0, time=abs(clock(end)), **age)

    def paced(events):
        return [x if "chance" in x else x | {"pace": pace} for x in events]

    point = _with_events(base, paced, base.document["drugs"])
    return Twins(point, twin, ("p_alive", "mean_cells", "variance_cells"))


def constant_pace(seed):
    """A constant pace divides the law's mean, whatever responses and kills there are."""
    draw, drugs = AnyDraw(seed, keys=("response",)), {"steady": {"kind": "constant", "level": 1}}
    base = draw.any_point(10)
    has_past = base.question.get("age") != 0  # which was lived at the level 0

    def paced(event):
        if "chance" in event or event.get("cv2") == 0 or draw.chance(0.3):
            return event
        pace = draw.between(0.3, 3)
        e0, slope = (pace, 0) if has_past else (1, pace - 1)
        law = {"rate": event["rate"] / pace} if "rate" in event else {"mean": event["mean"] * pace}
        return event | law | {"pace": {"e0": e0, "slope": slope, "drug": "steady"}}

    point = _with_events(base, lambda x: list(map(paced, x)), base.document["drugs"] | drugs)
    for_ever = "p_relapse" if "cells" in base.question else "p_surv"
    return Twins(point, base, ("p_alive", "mean_cells", for_ever))


def kill_of_all(seed):
    """A kill with one chance on all types leaves that share of the mean."""
    draw = AnyDraw(seed)
    base, beam, chance = draw.any_point(10), draw.instants(), draw.between(0.02, 0.7)
    drugs = base.document["drugs"] | {"all": beam}
    draw.beams = {"all": beam}
    base = base._replace(question=base.question | draw.times(drugs, 10))
    start, end = tied(np.cumsum([base.question[x] for x in ("phase", "time")]))
    times, kill = breaks_of(beam, end), {"event": "death", "when": "all", "chance": chance}
    point = _with_events(base, lambda events: [*events, kill], drugs)
    return Twins(
        point, base, ("mean_cells",), (1 - chance) ** ((times >= start) & (times < end)).sum()
    )


IDENTITIES = (change_of_time, constant_pace, kill_of_all)


def twins(seed):
    return IDENTITIES[seed % len(IDENTITIES)](seed)
