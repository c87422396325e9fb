"""Networks on stable-baselines3, and the run folders that hold them."""
