"""Where work runs: this process, local workers or a batch queue. Only this folder imports Dask.

`executor.Executor` is the way in. It runs whatever tasks it is given, and knows nothing of grids,
datasets or the solver.
"""
