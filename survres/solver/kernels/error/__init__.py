"""The dual-weighted residual, and the meshes that it and the breakpoints call for."""
