"""Many questions or many points at once, with the work that they have in common done once."""
