"""What `survres fit` and `survres calibrate` share: a film's likelihood, and the optimiser."""
