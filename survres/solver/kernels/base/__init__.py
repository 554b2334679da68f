"""What every kernel uses: record types, SIMD vectors, Gauss rules and piecewise polynomials."""
