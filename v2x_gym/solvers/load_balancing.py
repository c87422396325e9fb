"""A second start for the route search, for when the paper's start overloads the RSUs."""

import numpy as np

from v2x_gym._jit import allocating_kernel
from v2x_gym.model.equations import upload_time_s
from v2x_gym.model.placement import place_on_rsus
from v2x_gym.model.records import Floats, Problem
from v2x_gym.solvers.routes import Routes

_SWEEPS = 8
_STEEPNESS = 6


def balanced_routes(problem: Problem, routes: Routes, users: list[int]) -> dict[int, int]:
    """A route for each user, chosen to keep the fullest RSU as empty as possible.

    A rough load stands in for the lower layer, which makes it cheap to change two routes at once.
    """
    loads = _loads(problem, routes, len(users))
    own = {n: loads[routes.first[n] : routes.first[n + 1]] for n in users}
    shortlist = {n: np.argsort(own[n].sum(axis=1), kind="stable")[:12] for n in users}
    own = {n: own[n][shortlist[n]] for n in users}
    chosen = dict.fromkeys(users, 0)
    total = sum(own[n][0] for n in users)
    pairs = [(n, other) for at, n in enumerate(users) for other in users[at + 1 : at + 12]]
    for _ in range(_SWEEPS):
        before = dict(chosen)
        for n, other in pairs:
            rest = total - own[n][chosen[n]] - own[other][chosen[other]]
            totals = rest + own[n][:, None] + own[other]
            strain = (totals**_STEEPNESS).sum(axis=2)
            chosen[n], chosen[other] = divmod(int(strain.argmin()), len(own[other]))
            total = totals[chosen[n], chosen[other]]
        if chosen == before:
            break
    return {n: routes.first[n] + shortlist[n][chosen[n]] for n in users}


@allocating_kernel
def _loads(problem: Problem, routes: Routes, users: int) -> Floats:
    """[route, RSU]: the share of the RSU that an even pace takes, on a share of the band."""
    system, loads = problem.system, np.zeros((len(routes.ends), len(problem.rsus)))
    trial = routes.trials[0]
    band_hz = system.free_subchannels * system.subchannel_hz * min(1.5 / users, 1.0)
    for n, request in enumerate(problem.queue):
        for index in range(routes.first[n], routes.first[n + 1]):
            place_on_rsus(trial, problem, request, routes.ends[index])
            upload_s = upload_time_s(trial.nats, system.full_power_w, band_hz, trial.quality)
            left_s = trial.deadline_s - trial.fixed_s
            pace_hz = problem.vehicles[request].cycles / max(left_s - upload_s, 0.2 * left_s)
            for r in range(len(problem.rsus)):
                if trial.stages[r].cycles > 0:
                    loads[index, r] = pace_hz / trial.stages[r].max_hz
    return loads
