"""Play policies on episodes, and keep what happened."""
