"""The searches over routes find what listing every route finds."""

import itertools
import math

import numpy as np
import pytest
from helpers import episodes
from hypothesis import given
from hypothesis import strategies as st

import v2x_gym
from v2x_gym.model.choices import ROUTE
from v2x_gym.model.convert import to_problem
from v2x_gym.model.feasibility import leg_s, time_for_servers_s
from v2x_gym.model.records import NEAREST, Placement
from v2x_gym.simulation.slots import Slots
from v2x_gym.solvers.deadline import meet_deadline
from v2x_gym.solvers.optimal.columns import Box, cheapest_on_path
from v2x_gym.solvers.paper.route_updates import _best_route_j
from v2x_gym.solvers.routes import offer_all, route_search, take_route
from v2x_gym.views.shortlists import quickest_routes, shortlist_for


def first_request(problem):
    return problem.vehicles[problem.queue[0]], problem.paths[problem.queue[0], NEAREST]


def all_routes(problem):
    length = problem.vehicles["subtasks"][problem.queue[0]]
    ends = itertools.combinations_with_replacement(range(length + 1), problem.system["rsus"] - 1)
    return [np.array([*own, length]) for own in ends]


@given(episodes(rsus=5, subtasks=6), st.integers(0, 1000))
def test_the_cheapest_route_at_any_prices(episode, seed):
    problem, rng = to_problem(episode.system, episode.epochs[0]), np.random.default_rng(seed)
    prices = np.append(rng.exponential(1e-10, problem.system["rsus"]), 0.01) * rng.integers(
        2, size=problem.system["rsus"] + 1
    )
    request, placement, listed_j = problem.queue[0], Placement.zeros(1)[0], math.inf
    for route in all_routes(problem):
        placement["route"][: len(route)] = route
        take_route(placement, problem, *first_request(problem), 0)
        listed_j = min(listed_j, meet_deadline(placement, prices))
    assert _best_route_j(
        problem, route_search(problem), request, prices, 1e3, placement
    ) == pytest.approx(min(listed_j, 1e3), 1e-8)


@given(episodes(rsus=5, subtasks=6))
def test_the_shortlist_has_the_quickest_routes(episode):
    problem, found = to_problem(episode.system, episode.epochs[0]), shortlist_for(Slots(8, 8, 5, 1))
    vehicle, path = first_request(problem)
    listed = found.rows[: quickest_routes(problem, path, 0, 12, found), ROUTE:]

    def delay_s(route):
        legs = itertools.pairwise([0, *route[: path["servers"]]])
        return sum(leg_s(problem, vehicle, path, k, *leg) for k, leg in enumerate(legs))

    left_s = time_for_servers_s(problem, vehicle, path, 0)
    quickest_s = sorted(own for own in map(delay_s, all_routes(problem)) if own < left_s)[:12]
    assert list(map(delay_s, listed)) == pytest.approx(quickest_s)


def test_a_huge_negative_fee_hides_no_cut():
    """A count that must be met can have such a fee, and then every priced cost is far below 0."""
    for seed in range(3):
        episode = v2x_gym.record("local", seed=seed)
        problem = to_problem(episode.system, episode.epochs[0])
        routes, best = route_search(problem), Placement.zeros(1)[0]
        shape, prices = (len(problem.queue), 5), np.array([0, 0, 0, 0.02])
        box = Box(np.zeros(shape, np.int64), np.full(shape, 100))
        for n, request in enumerate(problem.queue):
            found_j = []
            for fee_j in (-1e3, -1e9):
                offer_all(
                    routes, problem, problem.vehicles[request], problem.paths[request, NEAREST], 0
                )
                routes.offers["fee_j"][0, 0] = fee_j
                found_j.append(
                    cheapest_on_path(problem, routes, box, n, prices, fee_j + 10, best)[1] - fee_j
                )
            assert found_j[1] == pytest.approx(found_j[0], abs=0.01)
