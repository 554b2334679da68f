"""A treatment as arrays: its events, factors, tables of laws and graph of types."""
