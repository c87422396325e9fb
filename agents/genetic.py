"""A genetic algorithm, as an example of a planner.

    v2x-gym compare agents/genetic.py analytic --episodes 20

A planner gets the whole epoch in physical units, and returns a decision for each request. Here a
gene is one request's choice of helper and cut, or route. `problem.allocate` adds the resources, and
`problem.evaluate` gives the cost.
"""

import functools
import itertools
import random
from collections.abc import Sequence

import gymnasium as gym

from v2x_gym import Choice, Decision, Problem, Request

POPULATION, GENERATIONS, ELITE = 24, 25, 2


def cost_j(problem: Problem, choices: Sequence[Choice]) -> float:
    """A request without a choice, or with one that does not fit, counts as missed."""
    return problem.evaluate(problem.allocate(choices)).cost_j


def choices_of(problem: Problem, request: Request) -> list[list[Choice]]:
    """In groups: the first RSU, the routes that forward, and each helper with its best cut."""
    task, rsus, length = request.task, len(problem.rsus), len(request.task.cycles)
    nearest = request.uplinks[0] if request.uplinks else None  # a road may have gaps
    first = nearest.rsu if nearest else 0

    def route(stays: int, goes_to: int) -> Choice:
        counts = [0] * rsus
        counts[goes_to], counts[first] = length - stays, stays if goes_to != first else length
        if nearest is None:
            return Choice(request.id, "miss")
        return Choice(request.id, "rsu", tuple(counts), cell=nearest.cell)

    # A wire is slow, so only routes that forward a small input are worth a try.
    wired_s_per_bit = problem.system.wired_s_per_bit
    forwards = [
        route(stays, rsu)
        for stays, rsu in itertools.product(range(length), range(rsus))
        if rsu != first
        and abs(rsu - first) * task.input_bits[stays] * wired_s_per_bit < task.deadline_s / 2
    ]
    groups = [[route(length, first)], forwards]
    for helper in request.helpers:
        cuts = [Choice(request.id, "v2v", (cut, length - cut), helper.id) for cut in range(length)]
        groups.append([min(cuts, key=lambda cut: cost_j(problem, [cut]))])
    return [group for group in groups if group]


class Genetic:
    def plan(self, problem: Problem) -> list[Decision]:
        rng = random.Random(0)
        groups = [choices_of(problem, request) for request in problem.requests]

        fitness = functools.cache(lambda genes: cost_j(problem, genes))

        def gene(n: int) -> Choice:
            return rng.choice(rng.choice(groups[n]))

        def child(population: list[tuple[Choice, ...]]) -> tuple[Choice, ...]:
            parents = [min(rng.sample(population, 3), key=fitness) for _ in range(2)]
            return tuple(
                gene(n) if rng.random() < 1.5 / len(groups) else rng.choice(parents)[n]
                for n in range(len(groups))
            )

        all_on_the_first_rsu = tuple(own[0][0] for own in groups)
        population = [all_on_the_first_rsu]
        population += [tuple(map(gene, range(len(groups)))) for _ in range(POPULATION - 1)]
        for _ in range(GENERATIONS):
            best = sorted(population, key=fitness)[:ELITE]
            population = best + [child(population) for _ in range(POPULATION - ELITE)]
        return problem.allocate(min(population, key=fitness))


def make_policy(env: gym.Env) -> Genetic:
    return Genetic()
