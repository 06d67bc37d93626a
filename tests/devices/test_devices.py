import os
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import jax
import pytest

import jaxcluster as jc
from jaxcluster import _devices


def run(scenario, folder, processes, hash_seed="0"):
    """Each process's exit code, and what they printed."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    command = [sys.executable, Path(__file__).with_name("scenarios.py"), scenario, folder]
    places = [[]] if processes == 1 else [[str(port), str(number)] for number in range(processes)]
    direct = {name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")}
    direct["PYTHONHASHSEED"] = hash_seed
    with ExitStack() as stack:
        log = stack.enter_context((folder / "log.txt").open("w"))
        jobs = [stack.enter_context(subprocess.Popen(command + x, stdout=log, stderr=log, env=direct)) for x in places]
        for job in jobs:
            stack.callback(job.kill)
        codes = [job.wait(900) for job in jobs]
    return codes, (folder / "log.txt").read_text()[-6000:]


@pytest.mark.slow
@pytest.mark.parametrize("processes", [1, 2])
@pytest.mark.parametrize("scenario", ["likelihoods", "library", "samplers", "fits"])
def test_many_devices_give_the_results_of_one(scenario, processes, tmp_path):
    codes, log = run(scenario, tmp_path, processes)
    assert not any(codes), log


@pytest.mark.slow
def test_host_threads_are_off_only_for_work_on_several_devices(tmp_path):
    codes, log = run("threads", tmp_path, 1)
    assert codes == [0], log


@pytest.mark.slow
def test_a_dead_process_ends_the_other_and_the_run_resumes(tmp_path):
    codes, log = run("death", tmp_path, 2)
    assert codes[0] != 0 and codes[1] == -signal.SIGKILL, log
    codes, log = run("death", tmp_path, 2, hash_seed="1")
    assert codes == [0, 0], log


@pytest.mark.slow
def test_processes_share_a_catalogues_clusters(tmp_path):
    codes, log = run("clusters", tmp_path, 2)
    assert codes == [0, 0], log


@pytest.mark.slow
def test_processes_with_their_own_hash_seeds_are_refused(tmp_path):
    codes, log = run("seeds", tmp_path, 2, hash_seed="random")
    assert codes == [0, 0], log


@pytest.mark.parametrize("devices", [4, [], "gpu", ["cpu"]])
def test_devices_must_be_a_list_of_devices(devices):
    with pytest.raises(TypeError, match=r"jax\.devices\(\)"):
        jc.imf.Likelihood([0.3, 1.2], devices=devices)


def test_a_device_may_be_listed_only_once():
    with pytest.raises(ValueError, match="twice"):
        jc.imf.Likelihood([0.3, 1.2], devices=jax.devices()[:1] * 2)


@pytest.mark.parametrize(("memory", "size"), [(None, 8), (1e6, 8), (8e9, 64), (32e9, 256), (1e14, 2048)])
def test_batches_follow_the_memory(monkeypatch, memory, size):
    monkeypatch.setattr(_devices, "device_memory", lambda: memory)
    assert _devices.at_once(8, 1e6) == size
