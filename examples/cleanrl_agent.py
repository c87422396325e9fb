"""An agent file for a network that CleanRL's `ppo_continuous_action.py` has trained.

    python ppo_continuous_action.py --env-id v2x_gym:V2XMEC-v0 --total-timesteps 10000
    v2x-gym compare examples/cleanrl_agent.py analytic

That script, from cleanrl 1.2.0, needs three changes for Gymnasium 1.x:

1. Give `TransformObservation` a third argument, `None`.
2. Give `SyncVectorEnv` the argument `autoreset_mode="SameStep"`.
3. Delete the loop `for info in infos["final_info"]`, which only logs returns.

It saves nothing, so add these lines before `envs.close()`:

    rms = envs.envs[0].get_wrapper_attr("obs_rms")
    saved = {"mean": torch.tensor(rms.mean), "var": torch.tensor(rms.var)}
    torch.save(saved | {"actor": agent.actor_mean.state_dict()}, "cleanrl.pt")

`wrap` repeats the observation wrappers of the training.
"""

import torch
from gymnasium.wrappers import NormalizeObservation, TransformObservation
from torch.nn import Linear, Sequential, Tanh

saved = torch.load("cleanrl.pt", map_location="cpu")
actor = Sequential(Linear(133, 64), Tanh(), Linear(64, 64), Tanh(), Linear(64, 13))
actor.load_state_dict(saved["actor"])


def wrap(env):
    env = NormalizeObservation(env)
    env.obs_rms.mean, env.obs_rms.var = saved["mean"].numpy(), saved["var"].numpy()
    env.update_running_mean = False
    return TransformObservation(env, lambda observation: observation.clip(-10, 10), None)


class Policy:
    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return actor(torch.as_tensor(observation)).detach().numpy(), None


def make_policy(env):
    return Policy()
