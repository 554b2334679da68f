"""From tracked cells to a model: the fitted laws, their uncertainty, and the model's file."""
