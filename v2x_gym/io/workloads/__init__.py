"""Real networks as chains of subtasks."""
