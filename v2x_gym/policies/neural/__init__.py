"""Networks on stable-baselines3, what they see, and the run folders that hold them."""
