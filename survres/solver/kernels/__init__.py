"""The compiled numerics under the solver's questions. docs/method.md walks through them.

They solve one equation. For a cell that enters type i at time s,

    pᵢ(s) = πᵢ(s) + Σₑ ∫₀^∞ kₑ(x; s) · gₑ(s + x) dx

    kₑ(x; s) = fₑ(s + x) · hₑ(x) · exp(−Hᵢ(x; s))      the density of event e at age x
    Hᵢ(x; s) = Σₑ ∫₀ˣ fₑ(s + u) · hₑ(u) du             the hazard that the cell has met by then

h is the hazard of the event's law and f is the factor that drugs put on it. π is the probability
that the cell counts as it is, since it persists or is alive at the end. g is the worth of what the
event leaves: q for a switch and 2q − q² for a division, where q is a mixture of the types' p.

With p at eight nodes on each panel of time, this becomes p = source + K·g(p).
"""
