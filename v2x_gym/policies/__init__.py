"""Oracles, baselines and learned networks, and loading any of them by name or path."""
