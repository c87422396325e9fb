# Settings for stock DQN, in the format of rl_zoo3. train/older/stock.py reads them too.
V2XMECOffload-v0:
  env_wrapper: possible.NextPossible
  policy: MlpPolicy
  n_timesteps: 250000
  n_envs: 16
  learning_rate: lin_0.001
  gamma: 0.0  # in this form, a reward already has what a choice costs the earlier requests
  buffer_size: 200000
  batch_size: 256
  train_freq: 1
  exploration_fraction: 0.2
  exploration_final_eps: 0.02
