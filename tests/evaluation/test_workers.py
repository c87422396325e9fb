import multiprocessing
import os
import re
import subprocess
import sys
import time

import dask
import pytest
from distributed import LocalCluster
from helpers import ROOT

import v2x_gym
from v2x_gym.evaluation.playing import workers
from v2x_gym.policies.neural.runs import read_arrays

DYING_AGENT = """
import os, pathlib
import numpy as np

class Agent:
    def predict(self, observation, deterministic):
        marker = pathlib.Path(__file__).with_name("alive")
        if marker.exists():
            marker.unlink()
            os._exit(1)
        return np.zeros(13), None

def make_policy(env):
    return Agent()
"""


def costs(comparison):
    return {name: results["cost_j"].tolist() for name, results in comparison.results.items()}


def test_results_do_not_depend_on_the_number_of_jobs():
    policies = ["random", "ppo", ROOT / "agents/template.py"]
    one, two = (v2x_gym.compare(policies, episodes=130, jobs=jobs) for jobs in (1, 2))
    assert costs(one) == costs(two)


def test_a_cluster_gives_the_same_results_although_a_worker_dies(tmp_path):
    (tmp_path / "agent.py").write_text(DYING_AGENT)
    arguments = {"policies": [tmp_path / "agent.py"], "episodes": 150, "reference": "random"}
    expected = costs(v2x_gym.compare(**arguments))
    (tmp_path / "alive").touch()
    with LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        assert costs(v2x_gym.compare(**arguments, cluster=cluster.scheduler_address)) == expected
    assert not (tmp_path / "alive").exists()


def test_a_crashing_process_gives_one_line(tmp_path):
    (tmp_path / "agent.py").write_text(
        "import os, signal\ndef make_policy(env):\n    os.kill(os.getpid(), signal.SIGSEGV)\n"
    )
    words = ["compare", "agent.py", "--jobs", "2", "--episodes", "1", "--reference", "agent.py"]
    ran = subprocess.run(
        [sys.executable, "-m", "v2x_gym", *words],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        check=False,
    )
    [line] = [line for line in ran.stderr.splitlines() if not line.startswith("comparing")]
    assert (ran.returncode, line.startswith("error: jobs: a worker process died")) == (1, True)


def test_workers_end_when_their_parent_is_killed():
    script = """
import os, time
from v2x_gym.evaluation.playing.workers import map_in_workers
def work():
    os.write(1, b"%d\\n" % os.getpid())
    time.sleep(60)
list(map_in_workers(work, [(), ()], 2, None))
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as parent:
        started = {int(parent.stdout.readline()) for _ in range(2)}
        parent.kill()
        assert len(started - {parent.pid}) == 2
        assert parent.communicate(timeout=30)[0] == b""  # the pipe ends with the last worker


def test_a_cluster_that_loses_its_workers_or_its_scheduler_gives_one_line(monkeypatch):
    monkeypatch.setattr(workers, "_NO_WORKER_S", 0)
    settings = {"n_workers": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(threads_per_worker=1, **settings) as cluster,
        pytest.raises(v2x_gym.InputError, match=r"^cluster .*: each worker that took .* code$"),
    ):
        list(workers.map_in_workers(os._exit, [(1,)], 1, cluster.scheduler_address))

    for lose, words in (("scale", "its workers are gone"), ("close", "the scheduler went away")):
        with LocalCluster(
            threads_per_worker=1, processes=False, protocol="tcp", **settings
        ) as cluster:
            calls = [(0,), (0.5,), (0.5,), (0.5,)]
            results = workers.map_in_workers(time.sleep, calls, 1, cluster.scheduler_address)
            next(results)
            cluster.scale(0) if lose == "scale" else cluster.close()
            with pytest.raises(v2x_gym.InputError, match=words):
                list(results)


def test_a_sweep_keeps_finished_runs_and_does_not_depend_on_jobs(tmp_path):
    def sweep(*more):
        flags = ["--out", tmp_path, "--steps", "4096", "--network", "mlp", "--episodes", "3", *more]
        return subprocess.check_output([sys.executable, ROOT / "train/sweep.py", *flags], text=True)

    settings = {"steps": 4096, "network": "mlp", "progress": False}
    finished = v2x_gym.train(tmp_path / "highway/seed-0", **settings) / "weights.npz"
    written_ns = finished.stat().st_mtime_ns
    printed = sweep("--seeds", "0", "1", "--jobs", "2")
    assert "seed-* (2 seeds)" in printed
    assert not re.search(r"minus .*seed-0", printed), "no seed is set against its own group"
    assert finished.stat().st_mtime_ns == written_ns
    alone = v2x_gym.train(tmp_path / "alone", seed=1, **settings)
    ours, theirs = (
        read_arrays(run / "weights.npz") for run in (alone, tmp_path / "highway/seed-1")
    )
    assert all((ours[name] == theirs[name]).all() for name in ours)


def _solve_in_worker(seed):
    return v2x_gym.solve(v2x_gym.record(seed=seed), "analytic").cost_j


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_solvers_work_in_forked_and_spawned_workers(method):
    expected = _solve_in_worker(1)
    with multiprocessing.get_context(method).Pool(1) as pool:
        assert pool.apply(_solve_in_worker, (1,)) == expected
