"""The system: its types, its equations, and the check and score of a decision."""
