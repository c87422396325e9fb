"""The paper's formulas written out again, and solved with general solvers.

Nothing here calls the package, so it can check the package.
"""

import functools
import itertools
import math

import numpy as np
from scipy.optimize import minimize


def gain(loss_db, distance_m):
    return 10 ** (-(loss_db[0] + loss_db[1] * math.log10(max(distance_m, 1))) / 10)


def nats(system, bits):
    return bits * (math.log(2) if system.rate_log_base == 2 else 1)


def most_nats_per_s_hz(system):
    return nats(system, system.max_bits_per_s_hz or math.inf)


def is_request(system, vehicle):
    inside = 0 <= vehicle.x_m <= system.coverage_m
    task = vehicle.task
    if not (inside and task):
        return False
    return system.local_computing or sum(task.cycles) / vehicle.cpu_hz > task.deadline_s


def local_cost(system, request, limit_s=math.inf):
    """By a search over the time that it takes."""
    cycles, most_s = sum(request.task.cycles), min(request.task.deadline_s, limit_s)
    if not system.local_computing or cycles / request.cpu_hz > most_s:
        return math.inf
    times_s = np.linspace(cycles / request.cpu_hz, most_s, 20_000)
    energy_j = request.weight * request.kappa * cycles**3 / times_s**2
    return (system.energy_weight * energy_j + system.delay_weight * times_s).min()


def v2v_gain(system, request, helper):
    distance_m = math.dist((request.x_m, request.y_m), (helper.x_m, helper.y_m))
    return gain(system.v2v_loss_db, distance_m) * request.v2v_fading.get(helper.id, 1)


def helper_list(system, epoch, request):
    found, task, band_hz = [], request.task, system.v2v_bandwidth_hz
    for helper in epoch.vehicles:
        near = math.dist((request.x_m, request.y_m), (helper.x_m, helper.y_m)) < system.v2v_range_m
        if helper.task or not near or not 0 <= helper.x_m <= system.coverage_m:
            continue
        power_w = (system.max_tx_power_w or math.inf) * v2v_gain(system, request, helper)
        rate = band_hz * math.log(1 + power_w / (system.noise_w_per_hz * band_hz))
        rate = min(rate, band_hz * most_nats_per_s_hz(system))
        delays_s = [
            sum(task.cycles[:cut]) / request.cpu_hz
            + nats(system, task.input_bits[cut]) / rate
            + sum(task.cycles[cut:]) / helper.cpu_hz
            for cut in range(len(task.cycles))
        ]
        if min(delays_s) <= task.deadline_s:
            found.append(helper)
    return sorted(found, key=lambda helper: -helper.cpu_hz)[: system.max_helpers]


def v2v_chain(system, request, helper, cut):
    task = request.task
    stages = [(request, sum(task.cycles[:cut])), (helper, sum(task.cycles[cut:]))]
    return {
        "request": request,
        "nats": nats(system, task.input_bits[cut]),
        "gain": v2v_gain(system, request, helper),
        "band_hz": system.v2v_bandwidth_hz,
        "stages": [stage for stage in stages if stage[1] > 0],
        "time_s": task.deadline_s,
        "dwell_s": math.inf,
        "wire_j": 0.0,
    }


def rsu_chain(system, epoch, request, counts, subchannels, cut=0):
    """`subchannels` may be None, and the bandwidth is then a variable."""
    task, start, stages, wire_j, wire_s = request.task, cut, [], 0.0, 0.0
    stages += [(request, sum(task.cycles[:cut]))] * bool(cut)
    for rsu, count in zip(epoch.rsus, counts, strict=True):
        if count:
            stages.append((rsu, sum(task.cycles[start : start + count])))
        start += count
        if start < len(task.cycles):
            wire_j += rsu.weight * system.wired_j_per_bit * task.input_bits[start]
            wire_s += system.wired_s_per_bit * task.input_bits[start]
    ahead_m = system.coverage_m - request.x_m if request.speed_mps > 0 else request.x_m
    dwell_s = ahead_m / abs(request.speed_mps) if request.speed_mps else math.inf
    distance_m = math.dist((request.x_m, request.y_m, 0), system.antenna_m)
    return {
        "request": request,
        "nats": nats(system, task.input_bits[cut]),
        "gain": gain(system.v2i_loss_db, distance_m) * request.v2i_fading,
        "band_hz": subchannels and subchannels * system.subchannel_hz,
        "stages": stages,
        "time_s": task.deadline_s - system.setup_delay_s - wire_s,
        "dwell_s": dwell_s - system.setup_delay_s,
        "wire_j": wire_j,
    }


def least_cost(system, chains, accuracy=1e-12):
    """The least cost, by SLSQP over the logarithms of times, frequencies and free bands."""
    total_hz, noise = system.subchannels * system.subchannel_hz, system.noise_w_per_hz
    if any(min(chain["time_s"], chain["dwell_s"]) <= 0 for chain in chains):
        return math.inf

    @functools.cache  # SLSQP asks for the objective and the constraints at the same points
    def evaluate(logs):
        values, energy_j, slacks, held = map(math.exp, logs), 0.0, [], {}
        delays_s = 0.0
        for chain in chains:
            upload_s = next(values)
            band_hz = chain["band_hz"] or next(values)
            if not chain["band_hz"]:
                held[None] = (held.get(None, (0,))[0] + band_hz, total_hz)
            exponent = chain["nats"] / (upload_s * band_hz)
            snr_per_w = chain["gain"] / (noise * band_hz)
            power_w = math.expm1(min(exponent, 60)) / snr_per_w
            energy_j += chain["request"].weight * power_w * upload_s + chain["wire_j"]
            delay_s = sent_s = upload_s
            for device, cycles in chain["stages"]:
                cpu_hz = next(values)
                energy_j += device.weight * device.kappa * cycles * cpu_hz**2
                delay_s += cycles / cpu_hz
                if device is chain["request"]:
                    sent_s += cycles / cpu_hz
                    slacks.append(math.log(chain.get("own_s", 9) * cpu_hz / cycles))
                held[id(device)] = (held.get(id(device), (0,))[0] + cpu_hz, device.cpu_hz)
            delays_s += delay_s + chain["request"].task.deadline_s - chain["time_s"]
            if system.max_bits_per_s_hz:
                slacks.append(math.log(most_nats_per_s_hz(system) / exponent))
            slacks += [
                math.log(chain["time_s"] / delay_s),
                math.log(min(chain["dwell_s"], 9) / sent_s),
            ]
            if system.max_tx_power_w:
                slacks.append(math.log(math.log1p(system.max_tx_power_w * snr_per_w) / exponent))
        cost_j = system.energy_weight * energy_j + system.delay_weight * delays_s
        return math.log(cost_j), slacks + [math.log(cap / used) for used, cap in held.values()]

    start = []
    for chain in chains:
        start += [chain["time_s"] / 2] + ([] if chain["band_hz"] else [total_hz / len(chains)])
        start += [device.cpu_hz for device, _ in chain["stages"]]
    result = minimize(
        lambda logs: evaluate(tuple(logs))[0],
        np.log(start),
        method="SLSQP",
        bounds=[(value - 12, value + 3) for value in np.log(start)],
        constraints={"type": "ineq", "fun": lambda logs: evaluate(tuple(logs))[1]},
        options={"ftol": accuracy, "maxiter": 200},
    )
    log_j, slacks = evaluate(tuple(result.x))
    return math.exp(log_j) if min(slacks) > -1e-7 else math.inf


def brute_force(system, epoch):
    """The least cost over every tier, helper, cut, route, drop and split of the subchannels."""
    requests = [vehicle for vehicle in epoch.vehicles if is_request(system, vehicle)]
    penalty_j = system.miss_penalty_j

    def options(request):
        """Each way to serve a request, with its cost when it is alone: a bound on its cost."""
        length = len(request.task.cycles)
        yield min(penalty_j, local_cost(system, request)), None, None
        for helper in helper_list(system, epoch, request):
            chains = (v2v_chain(system, request, helper, cut) for cut in range(length))
            yield min(least_cost(system, [chain]) for chain in chains), helper.id, None
        for counts in itertools.product(range(length + 1), repeat=len(epoch.rsus)):
            cut = length - sum(counts)
            allowed = 0 <= cut < (length if system.local_computing else 1)
            for count in range(1, system.subchannels + 1) if allowed else ():
                chain = rsu_chain(system, epoch, request, counts, count, cut)
                yield least_cost(system, [chain]), None, chain

    useful = [[option for option in options(r) if option[0] <= penalty_j] for r in requests]
    best_j = math.inf
    for plan in sorted(itertools.product(*useful), key=lambda plan: sum(o[0] for o in plan)):
        if sum(option[0] for option in plan) >= best_j:
            break
        helpers, chains = [o[1] for o in plan if o[1]], [o[2] for o in plan if o[2]]
        used = sum(round(chain["band_hz"] / system.subchannel_hz) for chain in chains)
        if len(set(helpers)) == len(helpers) and used <= system.subchannels:
            others_j = sum(option[0] for option in plan if not option[2])
            best_j = min(best_j, others_j + (least_cost(system, chains) if chains else 0))
    return best_j
