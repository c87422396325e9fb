"""Baselines in the style of the paper's. docs/reference/policies.md states them."""
