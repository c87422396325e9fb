import gymnasium
gymnasium.register("V2XMEC-v0", entry_point="v2x_gym.envs.single:V2XMECEnv")
