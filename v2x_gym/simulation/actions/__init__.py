"""From an agent's action to a valid placement, and back."""
