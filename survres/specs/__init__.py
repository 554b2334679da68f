"""From users' files to checked values: a sweep's spec, its axes, a model, and the config."""
