"""Vehicle traces: from a file in any known format to the vehicles in coverage at each epoch."""
