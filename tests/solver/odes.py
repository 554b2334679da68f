"""Models whose rates do not depend on age, as ordinary differential equations for SciPy."""

from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp
from scipy.sparse import csr_array


class Backward:
    """−dp/ds = Σₑ rateₑ(s)·(gₑ − p), for the probability p of a counted cell, or their mean."""

    def __init__(self, model, counts_cells=False):
        self.model, names = model, list(model.types)
        events = [(name, x) for name, own in model.types.items() for x in own]
        self.mothers = np.array([names.index(name) for name, _ in events])
        self.rates = np.array([1 / x.law.mean for _, x in events])
        self.overlap = not counts_cells
        left = [(*x.offspring_by_cell(name), {}, {}) for name, x in events]
        self.mixing = [csr_array([[x[k].get(y, 0.0) for y in names] for x in left]) for k in (0, 1)]
        self.responses = list(dict.fromkeys(y for _, x in events for y in x.responses))
        self.uses = np.array([[y in x.responses for y in self.responses] for _, x in events], bool)

    def slope(self, time, p, inside):
        """Times are kept `inside` one stretch, so that a level is not read beyond a jump."""
        time = min(max(time, inside[0]), inside[1])
        levels = {name: self.model.level_of(name, time) for name in self.model.drugs}
        factors = [x.factor(levels[self.model.drug_of(x)]) for x in self.responses]
        rates = self.rates * np.where(self.uses, factors, 1.0).prod(axis=1)
        first, second = (x @ p for x in self.mixing)
        change = rates * (p[self.mothers] - (first + second - self.overlap * first * second))
        return np.bincount(self.mothers, change, len(p))

    def solve(self, start, end, counting=None, method="DOP853", rtol=1e-11, atol=1e-60):
        """p at `start` for each type, where the count is at `end`."""
        p = np.array([counting is None or name in counting for name in self.model.types], float)
        breaks = [x for drug in self.model.drugs.values() for x in drug.breaks_between(start, end)]
        for later, earlier in pairwise(np.unique([start, *breaks, end])[::-1]):
            inside = np.array([earlier, later]) + np.array([1e-12, -1e-12]) * end
            options = {"args": (inside,), "rtol": rtol, "atol": atol}
            p = solve_ivp(self.slope, (later, earlier), p, method, **options).y[:, -1]
        return p
