"""The one route from a problem and its points to values, errors and the reasons for failures.

`survres solve`, sweeps, `survres verify` and the search all call `points.evaluate`. Only `exact`
and `solver_calls` load the solver when they are imported.
"""
