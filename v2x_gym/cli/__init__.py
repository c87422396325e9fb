"""The `v2x-gym` command."""
