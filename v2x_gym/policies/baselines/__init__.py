"""Baselines in the style of those that the paper compares with. docs/policies.md states them."""
