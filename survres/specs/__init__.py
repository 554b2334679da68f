"""From users' files to checked values: a sweep's spec, its axes, and the workflow's config."""
