"""The public ways to evaluate. They use `playing`, then `statistics`, then `presenting`."""
