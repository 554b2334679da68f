"""How numba compiles the kernels of the solver and the simulator, and where it keeps them."""
