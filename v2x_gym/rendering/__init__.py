"""Pictures of an epoch."""
