"""The compiled numerics of the solver. docs/method.md gives the method in full.

They solve a nonlinear Volterra equation. For a cell that enters type i at time s,

    pᵢ(s) = πᵢ(s) + Σₑ ∫₀^∞ kₑ(x; s) · gₑ(s + x) dx

    kₑ(x; s) = fₑ(s + x) · hₑ(x) · exp(−Hᵢ(x; s))      the density of event e at age x
    Hᵢ(x; s) = Σₑ ∫₀ˣ fₑ(s + u) · hₑ(u) du             the cell's cumulative hazard

h is the hazard of the event's law, Λ is its integral, and f is the factor that drugs put on it. π
is the probability that the cell counts as it is, since it persists or is alive at the end. g is the
offspring generating function, written for survival: q for a switch and 2q − q² for a division,
where q is a mixture of the types' p.

Collocation at eight Gauss nodes on each panel of time, with product integration, turns this into
p = source + K·g(p). The integral for one cell is called a row, and the probability that a
quadrature point stands for is called a mass.
"""
