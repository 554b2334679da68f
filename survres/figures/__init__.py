"""Figures in one style: the paper's, and a plot or an interactive page of any dataset."""
