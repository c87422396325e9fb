"""The one simulator: its state, where its episodes come from, its actions and observations."""
