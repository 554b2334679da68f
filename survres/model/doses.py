"""The level of a drug that is given in doses, absorbed, distributed and cleared."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property

import numpy as np

from survres.model.compartments import LOG_2, Compartments, Pieces
from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.model.names import ByName, check_length
from survres.model.ranges import NON_NEGATIVE, POSITIVE
from survres.model.responses import TRACE
from survres.model.timetables import MOST_DOSES, Timetable, is_listed

MOST_PERIPHERAL = 10  # published models have one or two
#: The keys of a peripheral compartment.
PERIPHERAL_KEYS = {"flow": NON_NEGATIVE, "volume": POSITIVE}


@dataclass(frozen=True)
class Doses(Timetable):
    r"""Doses that add up and wash out: by bolus, by infusion or by mouth.

    At the time u after it, a bolus adds $A\,e^{-k_e u}$ to the level, or with absorption

    $$A\,\frac{k_a}{k_a - k_e}\,(e^{-k_e u} - e^{-k_a u})$$

    Each rate k is log 2 over its half-life. With `clearance` and `volume`, A is the amount over
    the volume, and $k_e$ is the clearance over the volume. A course has up to 10,000 doses.

    In a spec, `file` may stand in place of `at` and `amount`. It names a dosing record: a CSV or
    xlsx table with a row for each dose, in order, and columns for the time, the amount and perhaps
    the duration. NONMEM's TIME, AMT, EVID, RATE, II and ADDL mean what they mean there, and rows of
    samples are skipped. SS, a negative RATE, resets, and several IDs or dosed CMTs are refused. So
    is any column that is not understood, until `ignore` lists it. A duration, a rate or an interval
    is in the unit of the times, unless its heading names another.

    Args:
        amount: The level A that one dose adds, in your unit of concentration, or with `volume` the
            dose itself, such as in mg. A list gives each dose its own amount, as for a loading dose
            or a missed one, and sets `count`. With `at`, a list has one entry for each of those
            times, and repeats with them.
        every: The time between doses, or with `at` the period, in your unit of time.
        half_life: The time in which the level halves, in the same unit.
        absorption_half_life: The time in which half of a dose is absorbed, in the same unit. By
            default a dose acts at once.
        count: The number of doses, or with `at` of periods. By default they have always been
            given, and always will be, so that the level is in its steady state.
        start: The time of a dose, or with `at` the time from which those times count. It is the
            first if there is a `count`.
        at: The times of the doses within each period, from 0 to less than `every`. Without
            `every`, they are the whole course. Doses at the same time add up.
        duration: The time over which each dose is infused at an even rate, in your unit of time.
            Infusions may overlap, and 0 is a bolus. With `at`, a list gives each of those times its
            own. With `absorption_half_life`, the dose flows into the depot that is absorbed.
        clearance: The volume that is cleared in a unit of time (CL), in place of `half_life`.
        volume: The volume of the central compartment (V), which goes with `clearance`. The level
            is the amount in that compartment over its volume.
        peripheral: Up to 10 further compartments, each as `{"flow": Q, "volume": Vp}`, where Q is
            the intercompartmental clearance. One of them makes a two-compartment model.

    Examples:
        >>> import survres as sr
        >>> sr.Doses(amount=[8, 4], every=12, half_life=6).level_at([0, 6, 12, 18]).round(9)
        array([8., 4., 6., 3.])

        Infusions of 100 mg over an hour, on days 1 and 8 of 21, into two compartments:

        >>> tissue = {"flow": 5, "volume": 40}
        >>> regimen = sr.Doses(
        ...     100, every=504, at=[0, 168], duration=1, clearance=3, volume=10, peripheral=[tissue]
        ... )
        >>> regimen.level_at([1, 24, 169]).round(2)
        array([6.95, 0.36, 6.95])
    """

    amount: float | Sequence[float]
    every: float | None = None
    half_life: float | None = None
    absorption_half_life: float | None = None
    count: int | None = None
    start: float = 0.0
    _: KW_ONLY
    at: Sequence[float] | None = None
    duration: float | Sequence[float] | None = None
    clearance: float | None = None
    volume: float | None = None
    peripheral: Sequence[Mapping[str, float]] = ()

    _has_known_shape = True

    def __post_init__(self) -> None:
        if self.every is None and self.at is None:
            raise InputError(
                "every is missing. Give the time between doses, or list their times, as in "
                "at: [0] for a single dose."
            )
        self._check_times("doses")
        self._check_elimination()
        if self.absorption_half_life is not None:
            self._set(absorption_half_life=NON_NEGATIVE)
        if self.at is None and is_listed(self.amount):
            listed = len(self._set_list("amount", MOST_DOSES))
            if self.count not in (None, listed):
                raise InputError(
                    f"count is {self.count}, but amount lists {listed} doses. Leave count out."
                )
            object.__setattr__(self, "count", listed)
        else:
            self._set_for_each_time("amount")
        if self.duration is not None:
            self._set_for_each_time("duration")

    def _set_for_each_time(self, name: str) -> None:
        if not is_listed(getattr(self, name)):
            self._set(**{name: NON_NEGATIVE})
        elif self.at is None:
            raise InputError(f"{name} is a list, which needs the doses' times. Add them as at.")
        elif (listed := len(self._set_list(name, MOST_DOSES))) != len(self.at):
            raise InputError(
                f"{name} has {listed} values and at has {len(self.at)}. Give one for each time in "
                "at, or one number for all."
            )

    def _check_elimination(self) -> None:
        self._set_peripheral()
        if self.half_life is not None:
            given = [x for x in ("clearance", "volume") if getattr(self, x) is not None]
            for name in given or ["peripheral"] * bool(self.peripheral):
                raise InputError(
                    f"{name} cannot stand beside half_life. Give half_life alone, with the amount "
                    "as a level, or else clearance and volume, where clearance = log(2) × volume "
                    "/ half_life."
                )
            self._set(half_life=POSITIVE)
        elif self.clearance is None and self.volume is None:
            raise InputError("half_life is missing. Give it, or else clearance and volume.")
        elif self.clearance is None or self.volume is None:
            has, lacks = ("clearance", "volume")[:: -1 if self.clearance is None else 1]
            raise InputError(f"{has} needs {lacks}. Add it, or give half_life in place of both.")
        else:
            self._set(clearance=POSITIVE, volume=POSITIVE)
            POSITIVE.check("clearance over volume", self.clearance / self.volume)

    def _set_peripheral(self) -> None:
        given, checked = self.peripheral or (), []
        if not isinstance(given, list | tuple):
            raise InputError(
                f"peripheral must be a list such as [{{'flow': 5, 'volume': 40}}], "
                f"but got {given!r}."
            )
        check_length("peripheral", given, MOST_PERIPHERAL, "compartments")
        for k, own in enumerate(given):
            if not isinstance(own, Mapping) or set(own) != set(PERIPHERAL_KEYS):
                raise InputError(
                    f"peripheral[{k}] must have a flow and a volume and nothing else, as in "
                    f"{{'flow': 5, 'volume': 40}}, but got {own!r}."
                )
            ranges = PERIPHERAL_KEYS.items()
            checked.append(ByName({x: y.check(f"peripheral[{k}].{x}", own[x]) for x, y in ranges}))
        object.__setattr__(self, "peripheral", tuple(checked))

    @cached_property
    def final_level(self) -> float:
        return TRACE if self.period is None and self.count != 0 and np.any(self.amount) else 0.0

    @cached_property
    def half_lives(self) -> tuple[float, ...]:
        return (*self._phases[0], *filter(None, [self.absorption_half_life]))

    @cached_property
    def _phases(self) -> tuple[list[float], list[float]]:
        """The level after a bolus of 1 as a sum of exponentials: their half-lives and sizes.

        With the contents scaled by the roots of the volumes, the compartments' matrix is symmetric.
        """
        if self.clearance is None or self.volume is None:
            assert self.half_life is not None
            return [self.half_life], [1.0]
        linked = [x for x in self.peripheral if x["flow"]]
        flows = np.array([self.clearance, *(x["flow"] for x in linked)])
        roots = np.sqrt([self.volume, *(x["volume"] for x in linked)])
        # Each row gives the difference of levels that drives one flow.
        differences = -np.diag(1 / roots)
        differences[:, 0] = 1 / roots[0]
        modes = np.linalg.eigh(differences.T * flows @ differences)[1]
        rates = flows @ (differences @ modes) ** 2  # Rayleigh's quotient keeps a slow rate's digits
        return (LOG_2 / rates).tolist(), (modes[0] ** 2 / self.volume).tolist()

    @cached_property
    def _is_infused(self) -> bool:
        return self.duration is not None and bool(np.any(self.duration))

    def _system(self) -> tuple[Compartments, Floats]:
        """The rate of infusion and the depot, if any, then the phases; and where a dose enters."""
        half_lives, sizes = self._phases
        before = [math.inf] * self._is_infused + list(filter(None, [self.absorption_half_life]))
        size = len(before) + len(sizes)
        inflows, weights = np.zeros((size, size)), np.array([0.0] * len(before) + sizes)
        entry = np.array([0.0] * len(before) + [1.0] * len(sizes))
        if self.absorption_half_life:
            inflows[:, len(before) - 1] = entry * (LOG_2 / self.absorption_half_life)
            entry = np.zeros(size)
            entry[len(before) - 1] = 1.0
        if self._is_infused:
            inflows[:, 0] = entry
        return Compartments(before + half_lives, inflows, weights), entry

    def _for_each_dose(self, values: float | Sequence[float], doses: int) -> Floats:
        if isinstance(values, float):
            return np.full(doses, values)
        return np.resize(np.array(values), doses)

    @cached_property
    def _infusions(self) -> tuple[Floats, Floats, Floats]:
        """Each dose's start, its end, and the share of it that lies between them.

        Where doses repeat for ever, the rest of an infusion fills whole periods, and an end may
        lie in the next period.
        """
        begins = self.times_given()
        durations = self._for_each_dose(self.duration or 0.0, len(begins))
        lengths = durations % self.period if self.period else durations
        shares = np.divide(lengths, durations, out=np.ones(len(begins)), where=durations > 0)
        return begins, begins + lengths, shares

    def _breaks(self) -> Floats:
        if not self._is_infused:
            return self.times_given()
        begins, ends, _ = self._infusions
        return np.append(begins, ends % self.period if self.period else ends)

    @cached_property
    def _exact_pieces(self) -> Pieces:
        starts, (system, entry) = self._edges[1:-1], self._system()
        if not len(starts) or starts[0] > 0:
            starts = np.append(0.0, starts)
        begins = self.times_given()
        amounts = self._for_each_dose(self.amount, len(begins))
        if self._is_infused:
            rates, amounts = self._rates_of_infusion(starts, amounts)
        states = np.bincount(starts.searchsorted(begins), amounts, len(starts))[:, None] * entry
        if self._is_infused:
            states[:, 0] = rates
        return Pieces(system, starts, states, self.period).accumulated(int(self._is_infused))

    def _rates_of_infusion(self, starts: Floats, amounts: Floats) -> tuple[Floats, Floats]:
        """The rate in each piece, and the amounts that are given as a bolus."""
        (begins, ends, shares), period = self._infusions, self.period or math.inf
        rates = np.full(len(starts), amounts @ (1 - shares) / period)
        amounts, flows = amounts * shares, ends > begins
        own = amounts[flows] / (ends - begins)[flows]
        firsts, lasts = (starts.searchsorted(x[flows]) for x in (begins, ends))
        wrapped = starts.searchsorted(ends[flows] - period)
        # A running sum of the rates that start and stop would leave its rounding behind.
        for rate, first, last, after_wrap in zip(own, firsts, lasts, wrapped, strict=True):
            rates[first:last] += rate
            rates[:after_wrap] += rate
        return rates, np.where(flows, 0.0, amounts)

    def _level(self, since: Floats) -> Floats:
        return self._exact_pieces.level(since)
