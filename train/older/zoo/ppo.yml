# Settings for stock PPO, in the format of rl_zoo3. train/older/stock.py reads them too.
V2XMECOffload-v0:
  env_wrapper: possible.NextPossible
  policy: MlpPolicy
  n_timesteps: 200000
  n_envs: 16
  learning_rate: lin_0.0015
  gamma: 1.0
  gae_lambda: 0.7
  ent_coef: 0.01
  n_steps: 128
  batch_size: 256
  n_epochs: 10
