import math

import networkx as nx
import numpy as np
import pytest
import reference
from helpers import CASES, case, episodes
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.special import lambertw

import v2x_gym
from v2x_gym.model.convert import to_problem
from v2x_gym.solvers.closed_forms import best_efficiency
from v2x_gym.solvers.paper.analytic import all_pairs


def decisions(episode, policy, tier):
    solved = v2x_gym.solve(episode, policy).epochs[0].decisions
    return [scored for scored in solved if scored.decision.tier == tier]


@pytest.mark.parametrize("name", CASES)
def test_it_meets_the_reference_cases(name):
    path, expected = case(name)
    solved = v2x_gym.score(path, v2x_gym.solve(path, "analytic"))
    for epoch, wanted in zip(solved.epochs, expected, strict=True):
        pairs = [scored.cost_j for scored in epoch.decisions if scored.decision.tier == "v2v"]
        assert len(pairs) == wanted["matched"]
        assert sum(pairs) == pytest.approx(wanted["vehicle_tier_j"], 1e-6)
        low, high = wanted["vehicle_tier_first_j"]
        assert low * (1 - 1e-6) <= epoch.cost_j <= high * (1.01 if name == "highway" else 1.1)


@given(st.floats(-4, 250))
def test_the_efficiency_is_the_papers_lambert_form(exponent):
    level = 10**exponent
    assert best_efficiency(level, 0.0) == pytest.approx(
        lambertw((level - 1) / math.e).real + 1, 1e-9
    )


@pytest.mark.parametrize("level", [1e-17, 1e-30, 1e-200])
def test_the_efficiency_keeps_its_digits_where_the_lambert_form_has_none(level):
    assert best_efficiency(level, 0.0) == pytest.approx(math.sqrt(2 * level), rel=1e-8, abs=0)


@given(episodes())
def test_each_pair_costs_what_scipy_finds_for_its_best_cut(episode):
    system, listed = episode.system, {v.id: v for v in episode.epochs[0].vehicles}
    for scored in decisions(episode, "analytic", "v2v"):
        request, helper = listed[scored.decision.vehicle], listed[scored.decision.helper]
        cuts = range(len(request.task.cycles))
        chains = [reference.v2v_chain(system, request, helper, cut) for cut in cuts]
        best_j = min(reference.least_cost(system, [chain]) for chain in chains)
        assert scored.cost_j == pytest.approx(best_j, 1e-5)


@pytest.mark.parametrize("policy", ["analytic", "analytic-continuous"])
@settings(max_examples=40)
@given(episodes(vehicles=7))
def test_rsu_resources_cost_what_scipy_finds_for_the_same_routes(policy, episode):
    system, epoch = episode.system, episode.epochs[0]
    listed, served = {v.id: v for v in epoch.vehicles}, decisions(episode, policy, "rsu")
    assume(served)
    chains = [
        reference.rsu_chain(
            system,
            epoch,
            listed[d.vehicle],
            d.subtasks,
            d.subchannels if policy == "analytic" else None,
        )
        for d in (scored.decision for scored in served)
    ]
    assert sum(s.cost_j for s in served) == pytest.approx(
        reference.least_cost(system, chains), 1e-4
    )


@given(episodes(vehicles=20))
def test_the_matching_is_the_cheapest_maximum_one_of_networkx(episode):
    problem = to_problem(episode.system, episode.epochs[0])
    costs_j, graph = all_pairs(problem).cost_j, nx.Graph()
    for n, slot in np.argwhere(np.isfinite(costs_j)):
        request = problem.queue[n]
        graph.add_edge(request, problem.paths["helper"][request, slot], weight=costs_j[n, slot])
    matching = nx.min_weight_matching(graph)
    pairs = decisions(episode, "analytic", "v2v")
    assert len(pairs) == len(matching)
    assert sum(s.cost_j for s in pairs) == pytest.approx(
        sum(graph.edges[e]["weight"] for e in matching)
    )


def test_continuous_bandwidth_uses_the_whole_band_and_costs_a_little_less():
    path, _ = case("highway")
    continuous, whole = v2x_gym.solve(path, "analytic-continuous"), v2x_gym.solve(path, "analytic")
    assert 0.995 * whole.cost_j < continuous.cost_j < whole.cost_j
    shares = [scored.decision.subchannels or 0 for scored in continuous.epochs[0].decisions]
    rounded = [scored.decision.subchannels or 0 for scored in whole.epochs[0].decisions]
    assert sum(shares) == pytest.approx(100) == sum(rounded)
    assert 0 < np.abs(np.subtract(shares, rounded)).max() < 1
