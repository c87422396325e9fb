"""Comparisons, statistics and reports."""
