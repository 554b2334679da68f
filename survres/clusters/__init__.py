"""Where work runs: this process, local workers or a batch queue. Only this folder imports Dask.

It runs whatever task it is given, and knows nothing of grids, datasets or the solver.
"""
