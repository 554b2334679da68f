"""The discrete equation on one mesh: Newton's method, block Gauss–Seidel and GMRES."""
