"""The picture of a model: its types and events, laws, responses and drug levels."""
