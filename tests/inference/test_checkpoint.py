import errno
import functools
import os
import runpy
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import equinox as eqx
import h5py
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from tqdm import tqdm

import jaxcluster as jc
from jaxcluster.inference import abc, chains, checkpoint, diagnostics, interrupts, sameness
from jaxcluster.inference.optimise import evaluate
from jaxcluster.inference.target import Target, Tilt

pytestmark = pytest.mark.light
SCRIPT = Path(__file__).with_name("resumable.py")
run, model, DATA = map(runpy.run_path(str(SCRIPT)).get, ("run", "model", "DATA"))
FATAL_WRITE = {"nuts": 12, "metropolis": 5, "jumps": 5, "abc": 5}  # each in the middle of the run


def same(one, other, draws=None):
    for name, values in one.samples.items():
        np.testing.assert_array_equal(values, other.samples[name][:, :draws])


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
@pytest.mark.parametrize("sampler", FATAL_WRITE)
def test_a_killed_or_interrupted_run_resumes_to_the_same_draws(sampler, tmp_path, monkeypatch):
    path = tmp_path / "run.h5"
    killed = subprocess.run([sys.executable, SCRIPT, sampler, path, str(FATAL_WRITE[sampler])], capture_output=True)
    assert killed.returncode == -signal.SIGKILL, killed.stderr.decode()
    assert len(list(tmp_path.iterdir())) == 2  # the half-written file lies beside the last whole one

    work, (module, name) = [], (abc._Batched, "distances") if sampler == "abc" else (chains, "_advance")
    inner = getattr(module, name)
    monkeypatch.setattr(module, name, lambda *args: work.append(1) or inner(*args))
    whole, needed = run(sampler), len(work)
    same(run(sampler, checkpoint=path), whole)
    assert 0 < len(work) - needed < needed
    assert list(tmp_path.iterdir()) == [path]

    for change, what in (({"data": DATA + 0.5}, "data"), ({"seed": 1}, "random key"), ({"draws": 50}, "settings")):
        with pytest.raises(ValueError, match=f"run with other {what}"):
            run(sampler, checkpoint=path, **change)

    def update(bar, count=1):
        if len(work) >= needed - 2:
            work.clear()
            raise KeyboardInterrupt  # not by SIGINT, which a background job ignores

    work.clear()
    with monkeypatch.context() as patch:
        patch.setattr(tqdm, "update", update)
        part = run(sampler, checkpoint=tmp_path / "other.h5")
    assert "interrupted" in part.warnings[0]
    if sampler == "abc":
        np.testing.assert_array_equal(part.generations["ess"], whole.generations["ess"][: len(part.generations["ess"])])
    else:
        draws = part.sample_stats["lp"].shape[1]
        assert 10 <= draws < 100
        same(part, whole, draws)
    same(run(sampler, checkpoint=tmp_path / "other.h5"), whole)


def test_a_damaged_checkpoint_or_another_file_is_refused_and_kept(tmp_path):
    shutil.copy(Path(__file__).with_name("fit_v1.nc"), path := tmp_path / "fit.nc")
    with pytest.raises(ValueError, match="no checkpoint"):
        run("metropolis", checkpoint=path)
    assert jc.load_fit(path).samples
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(ValueError, match="damaged"):
        run("metropolis", checkpoint=path)


def test_a_checkpoint_of_version_1_resumes(tmp_path):
    shutil.copy(Path(__file__).with_name("checkpoint_v1.h5"), path := tmp_path / "run.h5")
    with h5py.File(path) as file:
        kept = file["chains 0/position"][20:]
    np.testing.assert_array_equal(run("metropolis", checkpoint=path).samples["x"][0, : len(kept)], kept[:, 0])


def test_a_job_too_large_is_refused_at_once():
    with pytest.raises(MemoryError, match=r"needs about .* GB.*Lower draws"):
        jc.inference.fit(jax.random.key(0), model, np.zeros(10**6), draws=10**7)


@pytest.fixture
def chunks(monkeypatch):
    """Gains an entry for each stretch that a chain, or a batch of them, is advanced."""
    done, advance = [], chains._advance
    monkeypatch.setattr(chains, "_advance", lambda *args: done.append(1) or advance(*args))
    return done


@pytest.mark.parametrize("name", ["checkpoint_v1_jumps.h5", "checkpoint_v2.h5"])
def test_reversible_jump_resumes_with_another_number_of_cores(name, tmp_path, monkeypatch, chunks):
    """Each file is of a run in two threads, cut off after some of its eight stretches."""
    shutil.copy(SCRIPT.with_name(name), path := tmp_path / "run.h5")
    with h5py.File(path) as file:
        kept = file["chains 0/lp"][()]
        stretches = (len(kept) + len(file["chains 1/lp"])) // 20
    monkeypatch.setattr("jaxcluster._util.host_cores", lambda: list(range(4)))
    with pytest.raises(ValueError, match="other data"):
        run("jumps", DATA + 0.01, chains=4, draws=60, checkpoint=path)
    fit = run("jumps", chains=4, draws=60, checkpoint=path)
    assert len(chunks) == 8 - stretches > 0
    np.testing.assert_array_equal(fit.sample_stats["lp"][:2, : len(kept) - 20], kept[20:].T)
    monkeypatch.setattr("jaxcluster._util.host_cores", lambda: list(range(2)))
    np.testing.assert_array_equal(fit.samples["count"], run("jumps", chains=4, draws=60).samples["count"])


class Prepared(eqx.Module):
    inputs: dict | None
    table: np.ndarray

    def _identity(self):
        return self.inputs


def test_inputs_are_hashed_and_what_is_prepared_from_them_is_not():
    def digest(inputs, table=1.0, tilt=0.0, prior=None):
        def any_model(*_):
            numpyro.sample("x", dist.Normal())

        prior = prior or dist.LogUniform(1.0, 3.0)
        args = Prepared(inputs, np.array([table])), prior, jax.random.key(0)
        return sameness.inputs_digest(Target(any_model, args, Tilt(*jnp.full((4, 1), 1 + tilt))))

    inputs = {"mag": np.array([1.0, 2.0]), "cut": {"V": 6.0}}
    rounded = dist.LogUniform(1.0, 3.0)
    rounded.base_dist.high += 1e-6  # the log of 3
    assert digest(inputs) == digest(dict(reversed(inputs.items())), table=2.0, tilt=0.1, prior=rounded)
    assert digest(None) == digest(None, table=2.0)
    others = [inputs | {"mag": np.array([1.0, 2.0 + 1e-12])}, inputs | {"cut": {"I": 6.0}}, None]
    assert len({digest(inputs), digest(inputs, prior=dist.LogUniform(1.0, 4.0)), *map(digest, others)}) == 5


def test_a_probe_allows_another_devices_rounding_but_no_other_data():
    """float64 stands in for another device: it differs from float32 by all of the rounding."""
    data = np.random.default_rng(0).normal(20.0, 0.5, 1000)

    def probe(data):
        return np.append(*evaluate(Target(model, (data,)), np.full((1, 2), 10.1)))

    with jax.enable_x64(True):
        exact = probe(data)
    assert sameness.slopes_agree(probe(data), exact) and not np.array_equal(probe(data), exact)
    assert not sameness.slopes_agree(probe(data[1:]), exact)
    assert not sameness.slopes_agree(probe(data + 0.001), exact)

    distances = np.random.default_rng(0).random((32, 3))
    assert sameness.simulations_agree(distances * np.append(2, np.ones(31))[:, None], distances, 3)
    assert not sameness.simulations_agree(distances * [1, 1, 1.01], distances, 3)


def test_a_label_may_hold_a_slash(tmp_path):
    call = tmp_path / "run.h5", jax.random.key(0), (), {}
    saved = checkpoint.Checkpoint(*call)
    saved.stages["chains 0"] = {"extra [Fe/H]": np.arange(3), "extra 100%2F": np.float32(2)}
    saved.save()
    np.testing.assert_equal(checkpoint.Checkpoint(*call).stages, saved.stages)


@pytest.fixture(scope="module")
def unbroken():
    return functools.cache(run)


ALL_SAMPLERS = ["metropolis", "abc", *(pytest.param(name, marks=pytest.mark.slow) for name in ("nuts", "jumps"))]


@pytest.mark.parametrize("good_writes", [0, 1])
@pytest.mark.parametrize("sampler", ALL_SAMPLERS)
def test_a_full_disk_warns_once_and_the_run_goes_on(sampler, good_writes, tmp_path, monkeypatch, unbroken):
    writes, warned, write = [], [], Path.write_bytes

    def fill(path, data):
        writes.append(path)
        if len(writes) <= good_writes:
            return write(path, data)
        write(path, data[:100])
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(Path, "write_bytes", fill)
    monkeypatch.setattr(checkpoint, "warn", warned.append)
    monkeypatch.setattr(checkpoint.Checkpoint, "due", lambda self: True)
    same(run(sampler, checkpoint=tmp_path / "run.h5"), unbroken(sampler))
    assert len(writes) > 2 and len(warned) == 1 and "No space" in warned[0]
    assert [path.name for path in tmp_path.iterdir()] == ["run.h5"] * good_writes


def test_a_missing_folder_is_refused_before_any_work(tmp_path, chunks):
    with pytest.raises(FileNotFoundError, match="does not exist"):
        run("metropolis", checkpoint=tmp_path / "no" / "run.h5")
    assert not chunks


@pytest.fixture
def ctrl_c():
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    yield lambda: signal.raise_signal(signal.SIGINT)
    signal.signal(signal.SIGINT, usual)


def raise_interrupt():
    raise KeyboardInterrupt


@pytest.mark.parametrize("by_signal", [True, False])
@pytest.mark.parametrize("moment", ["last write", "diagnostics"])
@pytest.mark.parametrize("sampler", ALL_SAMPLERS)
def test_ctrl_c_after_the_last_draw_loses_nothing(sampler, moment, by_signal, tmp_path, monkeypatch, unbroken, ctrl_c):
    whole = unbroken(sampler)
    presses = [ctrl_c if by_signal else raise_interrupt]
    write = checkpoint.Checkpoint._write
    check = "edges" if sampler == "abc" else "chains"
    diagnose = getattr(diagnostics, check)

    def pressed_write(saved, path):
        if presses and any(name.startswith(("chains", "model")) for name in saved.stages):
            presses.pop()()
        write(saved, path)

    def pressed_check(*args):
        if presses:
            presses.pop()()
        return diagnose(*args)

    monkeypatch.setattr(checkpoint.Checkpoint, "due", lambda self: False)
    if moment == "last write":
        monkeypatch.setattr(checkpoint.Checkpoint, "_write", pressed_write)
    else:
        monkeypatch.setattr(diagnostics, check, pressed_check)
    fit = run(sampler, checkpoint=tmp_path / "run.h5")
    same(fit, whole)
    assert not presses and fit.settings["interrupted"]
    assert fit.warnings == (interrupts.TOO_LATE, *whole.warnings)
    with h5py.File(tmp_path / "run.h5") as file:
        assert any(name.startswith(("chains", "model")) for name in file)


def test_a_second_ctrl_c_abandons_the_work(ctrl_c):
    with pytest.raises(KeyboardInterrupt):
        interrupts.outlast(lambda: (ctrl_c(), ctrl_c()))
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
