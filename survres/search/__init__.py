"""From a model to a regimen: the best under constraints, and the resonances to avoid."""
