"""Baselines in the style of those that the paper compares with. docs/baselines.md states them."""
