"""From a model to a schedule: the best, the worst, and the resonances to avoid."""
