"""Checks that need several devices. `test_devices.py` runs each as a script, on four CPU devices in all.

Arguments: a scenario, a folder, and for two processes the coordinator's port and this process's number.
"""

import os
import signal
import sys
import threading
import warnings
from functools import partial
from pathlib import Path

import cases
import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest

import jaxcluster as jc
from jaxcluster import demographics as dg
from jaxcluster._core.report import write_text
from jaxcluster.demographics._kernels import kernel_sums
from jaxcluster.imf._kernels import batches
from jaxcluster.inference import checkpoint
from jaxcluster.populations import campaign

sys.path.append(str(Path(__file__).parents[1] / "inference"))
import resumable

KEY = jax.random.key


def close(found, expected, tolerance=1e-9):
    jax.tree.map(partial(np.testing.assert_allclose, rtol=tolerance, atol=tolerance), found, expected)


def likelihoods(folder):
    kernel_sums._TOLERANCE = 1e-12  # what set-up leaves out depends on how the library is split
    for name, (build, terms) in cases.LIKELIHOODS.items():
        evaluate = jax.jit(
            jax.value_and_grad(lambda x, like, terms=terms: ((t := terms(like, x)).sum(), t), has_aux=True)
        )
        split, expected = build(devices=jax.devices()), evaluate(0.1, build())
        assert np.isfinite(expected[1]) and expected[1] != 0, name
        close(evaluate(0.1, split), expected)
        assert "all-" in evaluate.lower(0.1, split).compile().as_text(), f"{name} did not use the devices"
        if jax.process_count() == 1:
            jc.save(split, folder / "like.h5")
            close(evaluate(0.1, jc.load(folder / "like.h5")), expected)


def library(folder):
    """Each process reads only its own pieces, and each device holds a quarter of what could be seen."""
    kernel_sums._TOLERANCE, read = 1e-12, set()

    def piece(number):
        read.add(number)
        return cases.library(2001 + 500 * number, number)

    build, terms = cases.LIKELIHOODS["demographics"]
    split = build([partial(piece, number) for number in range(3)], devices=jax.devices())
    assert read == set(range(jax.process_index(), 3, jax.process_count()))
    points = split._prepared[0].exact.points
    assert {len(shard.data) for shard in points.addressable_shards} == {len(points) // 4}
    one, population = build([piece(number) for number in range(3)]), cases.population(0.1)
    close(terms(split, 0.1), terms(one, 0.1))
    close(split.nearest_chi2, one.nearest_chi2)
    close(*(dg.classify(like, population).probability for like in (split, one)), 2e-3)  # twice its tolerance
    drawn = [dg.predict(KEY(0), like, population, 20_000)[0].mag for like in (split, one)]
    assert (np.abs(drawn[0].mean(0) - drawn[1].mean(0)) < 4 * drawn[0].std(0) / 100).all()
    if jax.process_count() > 1:
        with pytest.raises(ValueError, match="No one process"):
            jc.save(split, folder / f"like{jax.process_index()}.h5")


def samplers(folder):
    """Three chains on four devices give the draws of one device."""
    for sampler in ("nuts", "metropolis", "jumps", "abc"):
        options = {} if sampler == "abc" else {"chains": 3, "chain_method": "vectorized"}
        found, expected = (resumable.run(sampler, devices=d, **options) for d in (jax.devices(), None))
        close(found.samples, expected.samples, 1e-6)
    abc = partial(jc.imf.fit, KEY(0), cases.masses(), model=jc.imf.Kroupa, particles=51, generations=2)
    close(abc(devices=jax.devices()).samples, abc().samples)
    if jax.process_count() > 1:
        with pytest.raises(ValueError, match="differ in their random key"):
            resumable.run("nuts", seed=jax.process_index(), devices=jax.devices())
        with pytest.raises(ValueError, match="differ in their data"):
            resumable.run("metropolis", resumable.DATA + jax.process_index(), devices=jax.devices())


def fits(folder):
    """Whole fits of split likelihoods, with their checks."""
    kernel_sums._TOLERANCE = 1e-12
    short = {"chains": 2, "warmup": 20, "draws": 20}
    fixed = {"log_m_break": 5.0, "log_t_mid": 7.4, "completeness_half": 0.0, "completeness_width": 0.3}
    methods = {
        "demographics": partial(dg.fit, priors=fixed, extinction=dist.Uniform(0, 0.5), starts=1, **short),
        "sfh": partial(jc.sfh.fit, max_bursts=2, thin=1, chain_method="vectorized", **short),
    }
    for name, fit in methods.items():
        found, expected = (fit(KEY(0), cases.LIKELIHOODS[name][0](devices=d)) for d in (jax.devices(), None))
        close(found.samples, expected.samples, 1e-4)
    like = cases.LIKELIHOODS["imf"][0](devices=jax.devices())
    with pytest.raises(ValueError, match="not to both"):
        jc.inference.fit(KEY(0), lambda like: numpyro.sample("x", dist.Normal()), like, devices=jax.devices())


def threads(folder):
    """Work on several devices uses no host threads, and leaves them to later work on one."""
    started, start = [], threading.Thread.start
    threading.Thread.start = lambda thread: started.append(thread.name) or start(thread)

    def uses_threads(work):
        started.clear()
        work()
        return any(name.startswith("ThreadPool") for name in started)

    def fit_captured(like):
        def model():
            numpyro.factor("stars", terms(like, numpyro.sample("x", dist.Uniform(0, 1))))

        jc.inference.fit(0, model, sampler="metropolis", chains=2, warmup=20, draws=20, thin=1, starts=2)

    def classify(**options):
        dg.classify(cases.LIKELIHOODS["demographics"][0](**options), cases.population(0.1))

    build, terms = cases.LIKELIHOODS["imf"]
    for work in (lambda **options: fit_captured(build(**options)), classify, partial(resumable.run, "abc")):
        assert not uses_threads(partial(work, devices=jax.devices())), work
        assert uses_threads(work), work

    # A fit by ABC simulates on all devices, and then predicts on one.
    calls, simulate = set(), batches._simulate

    def watched(mesh, *args):
        calls.add((mesh is not None, threading.current_thread() is threading.main_thread()))
        return simulate.given(mesh, *args[:3])(*args[3:])

    watched.given = lambda *first: partial(watched, *first)
    batches._simulate = watched
    jc.imf.fit(0, cases.masses(), model=jc.imf.Kroupa, particles=51, generations=1, devices=jax.devices())
    assert calls == {(True, True), (False, False)}


def clusters(folder):
    """Each process fits its own share of a catalogue's clusters, and all get the whole table."""

    def note_process(recipe, name, stars, place):
        place.mkdir(parents=True)
        write_text(place / "stars.csv", f"cluster\n{name}\n")
        write_text(place / "clusters.csv", f"cluster,flags,process\n{name},,{jax.process_index()}\n")

    campaign._fit_one = note_process
    campaign.Campaign._require_one_to_pose = lambda self: None
    stars = jc.Photometry(["V"], np.arange(20.0)[:, None], 0.1)
    table = jc.populations.fit_clusters(0, stars, np.repeat(list("abcde"), 4), folder / "fits", jobs=1)
    assert table["cluster"].tolist() == list("abcde")
    assert table["process"].tolist() == [0, 1, 0, 1, 0]


def seeds(folder):
    """Only work that the processes share needs one hash seed."""
    build = cases.LIKELIHOODS["imf"][0]
    build(devices=jax.local_devices())
    for share in (build, partial(resumable.run, "nuts")):
        with pytest.raises(RuntimeError, match="PYTHONHASHSEED=0"):
            share(devices=jax.devices())


def death(folder):
    """The second process is killed once some draws are saved. Run again, the two resume."""
    path, save = folder / "run.h5", checkpoint.Checkpoint.save
    resumed = path.exists()
    checkpoint.Checkpoint.due = lambda self: True

    def deadly(self, when_due=False):
        save(self)
        if jax.process_index() == 1 and len(self.stages.get("chains 0", {"lp": [[]]})["lp"][0]) >= 30:
            os.kill(os.getpid(), signal.SIGKILL)

    if resumed:
        jc.inference.posterior.find_modes, search = None, jc.inference.posterior.find_modes  # it must not start afresh
    else:
        checkpoint.Checkpoint.save = deadly
    found = resumable.run("nuts", chains=3, devices=jax.devices(), checkpoint=path)
    assert resumed
    jc.inference.posterior.find_modes = search
    close(found.samples, resumable.run("nuts", chains=3, devices=jax.devices()).samples, 0)


if __name__ == "__main__":
    scenario, folder, *cluster = sys.argv[1:]
    warnings.simplefilter("ignore", jc.JaxclusterWarning)
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_disable_most_optimizations", True)
    jax.config.update("jax_num_cpu_devices", 2 if cluster else 4)
    if cluster:
        address = f"127.0.0.1:{cluster[0]}"
        local = {"coordinator_bind_address": address, "cluster_detection_method": "deactivate"}
        jax.distributed.initialize(address, 2, int(cluster[1]), heartbeat_timeout_seconds=20, **local)
    assert jax.device_count() == 4
    globals()[scenario](Path(folder))
