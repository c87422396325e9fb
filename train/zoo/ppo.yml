# Settings for stock PPO, in the format of rl_zoo3. train/stock.py reads them too.
V2XMECOffload-v0:
  policy: MlpPolicy
  n_timesteps: 400000
  n_envs: 16
  learning_rate: lin_0.002
  gamma: 0.0  # in this form, a reward already has what a choice costs the earlier requests
  n_steps: 128
  batch_size: 256
  n_epochs: 4
