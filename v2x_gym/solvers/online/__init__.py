"""Online traffic: a price for each resource in each epoch."""
