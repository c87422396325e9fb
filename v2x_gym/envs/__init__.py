"""The forms of the environment: thin faces on the one simulator."""
