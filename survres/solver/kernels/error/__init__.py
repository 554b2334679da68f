"""Error estimation by the dual-weighted residual, breakpoints, and adaptive meshes."""
