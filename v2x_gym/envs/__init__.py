"""The environments, all thin layers on one batched simulator."""
