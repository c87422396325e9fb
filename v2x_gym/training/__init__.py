"""PPO and imitation on stable-baselines3."""
