"""`CandidatePolicy` before any training. It shows what the network's built-in rules give."""

import functools
from pathlib import Path

from v2x_gym.policies.actors import QuickOrTorch, ViewActor
from v2x_gym.policies.neural.quick_candidates import QuickCandidates
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.views.candidates.view import candidates_view


def untrained(simulator: Simulator) -> ViewActor:
    """Its weights are those with which the training seed 0 begins."""
    import torch

    from v2x_gym.policies.neural.actor import NetworkActor
    from v2x_gym.policies.neural.candidate_policy import CandidatePolicy
    from v2x_gym.policies.neural.candidates import WIDTH

    view = candidates_view(simulator)
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        network = CandidatePolicy(view.observer.space, view.actions.space)
    arrays = {name: tensor.numpy() for name, tensor in network.state_dict().items()}
    exact = functools.partial(NetworkActor, network, view)
    return ViewActor(view, QuickOrTorch(QuickCandidates(arrays, WIDTH, Path()).decide, exact))
