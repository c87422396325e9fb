"""What an agent sees. Observing never changes the state."""
