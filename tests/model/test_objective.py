"""Scoring, the closed forms and the bounds minimise one and the same cost."""

import math

import numpy as np
import pytest
from helpers import episodes
from hypothesis import given
from hypothesis import strategies as st

from v2x_gym.model.choices import next_route
from v2x_gym.model.convert import to_problem
from v2x_gym.model.objective import outcome_of
from v2x_gym.model.records import NEAREST, Placement
from v2x_gym.solvers.deadline import meet_deadline, priced_chain_j, respond
from v2x_gym.solvers.routes import take_route


def solved_routes(episode, rng):
    """The first request on each of its routes, solved at random prices."""
    problem = to_problem(episode.system, episode.epochs[0])
    subtasks = problem.vehicles["subtasks"][problem.queue[0]]
    route, more = np.full(problem.system["rsus"], subtasks), True
    prices = np.append(rng.uniform(0, 1e-11, problem.system["rsus"]), rng.uniform(0, 0.01))
    while more:
        placement = Placement.zeros(1)[0]
        placement["route"][: len(route)], request = route, problem.queue[0]
        take_route(
            placement, problem, problem.vehicles[request], problem.paths[request, NEAREST], 0
        )
        more = next_route(route, 0, subtasks)
        if (priced_j := meet_deadline(placement, prices)) < 1e3:
            yield placement, prices, priced_j


def scored_j(placement, prices):
    held = [*placement["stages"]["cpu_hz"][: len(prices) - 1], placement["channels"]]
    return outcome_of(placement, math.inf).cost_j + prices @ held


@given(episodes(), st.integers(0, 1000))
def test_the_closed_forms_minimise_the_scored_cost(episode, seed):
    rng = np.random.default_rng(seed)
    for placement, prices, priced_j in solved_routes(episode, rng):
        assert priced_j == pytest.approx(scored_j(placement, prices), 1e-7)
        time_price = placement["time_price"]
        deadline_price = time_price - episode.system.delay_weight
        best_j = priced_j + deadline_price * outcome_of(placement, math.inf).delay_s
        for factor in (0.9, 1.1):
            delay_s = respond(placement, factor * time_price, prices)
            assert scored_j(placement, prices) + deadline_price * delay_s >= best_j * (1 - 1e-9)


@given(episodes(), st.integers(0, 1000))
def test_the_bound_on_routes_counts_every_term_that_a_route_changes(episode, seed):
    """At one price of time, all routes have the same upload. So the rest must be the same."""
    rests_j = []
    for placement, prices, _ in solved_routes(episode, np.random.default_rng(seed)):
        placement["least_channels"] = placement["most_channels"]
        delay_s = respond(placement, 5.0, prices)
        whole_j = scored_j(placement, prices) + (5.0 - episode.system.delay_weight) * delay_s
        rests_j.append(whole_j - priced_chain_j(placement, prices))
    assert rests_j == pytest.approx(rests_j[:1] * len(rests_j), 1e-9)
