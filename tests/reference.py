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
    costs_j = system.energy_weight * energy_j + system.delay_weight * times_s
    return request.task.priority * costs_j.min()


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


def cells_of(system):
    """Each as its RSU, its antenna, its span and its subchannels."""
    only = [(0, system.antenna_m, (0, system.coverage_m), system.subchannels)]
    return [(c.rsu, c.antenna_m, c.span_m, c.subchannels) for c in system.cells] or only


def rsu_chain(system, epoch, request, counts, subchannels, cut=0, cell=0):
    """`subchannels` may be None, and the bandwidth is then a variable. The cloud runs the rest."""
    task, start, cells = request.task, cut, cells_of(system)
    (at, antenna_m, span_m, _), hops = cells[cell], []
    stages = [(request, sum(task.cycles[:cut]))] * bool(cut)

    def send(bits, target):
        step = 1 if target > at else -1
        hops.extend((epoch.rsus[sender].weight, bits) for sender in range(at, target, step))
        return target

    for rsu in sorted(np.flatnonzero(counts).tolist(), key=lambda rsu: abs(rsu - at)):
        at = send(task.input_bits[start], rsu)
        stages.append((epoch.rsus[rsu], sum(task.cycles[start : start + counts[rsu]])))
        start += counts[rsu]
    then_m = request.x_m + request.speed_mps * task.deadline_s
    home = min(range(len(cells)), key=lambda one: abs(cells[one][1][0] - then_m))
    fixed_s, wire_j, fee_j = system.setup_delay_s + system.handover_s * (home != cell), 0.0, 0.0
    if start == len(task.cycles):
        send(task.result_bits, cells[home][0])
    else:
        cloud, bits, cycles = (
            system.cloud,
            task.input_bits[start] + task.result_bits,
            sum(task.cycles[start:]),
        )
        fixed_s += cloud.latency_s + cloud.s_per_bit * bits + cycles / cloud.cpu_hz
        wire_j, fee_j = cloud.j_per_bit * bits, cloud.cost_per_cycle * cycles
    ahead_m = span_m[1] - request.x_m if request.speed_mps > 0 else request.x_m - span_m[0]
    dwell_s = ahead_m / abs(request.speed_mps) if request.speed_mps else math.inf
    distance_m = math.dist((request.x_m, request.y_m, 0), antenna_m)
    return {
        "request": request,
        "cell": cell,
        "nats": nats(system, task.input_bits[cut]),
        "gain": gain(system.v2i_loss_db, distance_m)
        * np.broadcast_to(request.v2i_fading, len(cells))[cell],
        "band_hz": subchannels and subchannels * system.subchannel_hz,
        "stages": stages,
        "time_s": task.deadline_s
        - fixed_s
        - sum(system.wired_s_per_bit * bits for _, bits in hops),
        "dwell_s": dwell_s - system.setup_delay_s,
        "wire_j": wire_j + sum(weight * system.wired_j_per_bit * bits for weight, bits in hops),
        "fee_j": fee_j,
    }


def rsu_chains(system, epoch, request):
    """Every cell, cut, route, part for the cloud and number of subchannels."""
    length = len(request.task.cycles)
    cuts = range(length if system.local_computing else 1)
    routes = itertools.product(range(length + 1), repeat=len(epoch.rsus))
    for counts, cut, (cell, own) in itertools.product(routes, cuts, enumerate(cells_of(system))):
        (rsu, _, span_m, subchannels), rest = own, length - cut - sum(counts)
        turns = any(counts[:rsu]) and any(counts[rsu + 1 :])
        if (
            span_m[0] <= request.x_m <= span_m[1]
            and not turns
            and (rest == 0 or (rest > 0 and system.cloud))
        ):
            for count in range(1, subchannels + 1):
                yield rsu_chain(system, epoch, request, counts, count, cut, cell)


def least_cost(system, chains, accuracy=1e-12):
    """The least cost, by SLSQP over the logarithms of times, frequencies and free bands."""
    total_hz, noise = system.subchannels * system.subchannel_hz, system.noise_w_per_hz
    if any(min(chain["time_s"], chain["dwell_s"]) <= 0 for chain in chains):
        return math.inf

    @functools.cache  # SLSQP asks for the objective and the constraints at the same points
    def evaluate(logs):
        values, cost_j, slacks, held = map(math.exp, logs), 0.0, [], {}
        for chain in chains:
            upload_s = next(values)
            band_hz = chain["band_hz"] or next(values)
            if not chain["band_hz"]:
                held[None] = (held.get(None, (0,))[0] + band_hz, total_hz)
            exponent = chain["nats"] / (upload_s * band_hz)
            snr_per_w = chain["gain"] / (noise * band_hz)
            power_w = math.expm1(min(exponent, 60)) / snr_per_w
            energy_j = chain["request"].weight * power_w * upload_s + chain["wire_j"]
            delay_s = sent_s = upload_s
            for device, cycles in chain["stages"]:
                cpu_hz = next(values)
                energy_j += device.weight * device.kappa * cycles * cpu_hz**2
                delay_s += cycles / cpu_hz
                if device is chain["request"]:
                    sent_s += cycles / cpu_hz
                    slacks.append(math.log(chain.get("own_s", 9) * cpu_hz / cycles))
                held[id(device)] = (held.get(id(device), (0,))[0] + cpu_hz, device.cpu_hz)
            task = chain["request"].task
            delay_j = system.delay_weight * (delay_s + task.deadline_s - chain["time_s"])
            own_j = system.energy_weight * energy_j + delay_j + chain.get("fee_j", 0)
            cost_j += task.priority * own_j
            if system.max_bits_per_s_hz:
                slacks.append(math.log(most_nats_per_s_hz(system) / exponent))
            slacks += [
                math.log(chain["time_s"] / delay_s),
                math.log(min(chain["dwell_s"], 9) / sent_s),
            ]
            if system.max_tx_power_w:
                slacks.append(math.log(math.log1p(system.max_tx_power_w * snr_per_w) / exponent))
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
        yield min(request.task.priority * penalty_j, local_cost(system, request)), None, None
        for helper in helper_list(system, epoch, request):
            chains = (v2v_chain(system, request, helper, cut) for cut in range(length))
            yield min(least_cost(system, [chain]) for chain in chains), helper.id, None
        for chain in rsu_chains(system, epoch, request):
            yield least_cost(system, [chain]), None, chain

    useful = [
        [option for option in options(r) if option[0] <= r.task.priority * penalty_j]
        for r in requests
    ]
    best_j = math.inf
    for plan in sorted(itertools.product(*useful), key=lambda plan: sum(o[0] for o in plan)):
        if sum(option[0] for option in plan) >= best_j:
            break
        helpers, chains = [o[1] for o in plan if o[1]], [o[2] for o in plan if o[2]]
        left_hz = [cell[3] * system.subchannel_hz * (1 + 1e-9) for cell in cells_of(system)]
        for chain in chains:
            left_hz[chain["cell"]] -= chain["band_hz"]
        if len(set(helpers)) == len(helpers) and min(left_hz) >= 0:
            others_j = sum(option[0] for option in plan if not option[2])
            best_j = min(best_j, others_j + (least_cost(system, chains) if chains else 0))
    return best_j
