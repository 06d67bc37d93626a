"""Jobs in processes of their own."""

import os
import signal
from functools import partial
from types import SimpleNamespace

import jax
import pytest

from jaxcluster._core import workers


def test_a_dead_process_loses_only_its_job(tmp_path):
    def job(code):
        return (code.format(path=str(tmp_path)), {})

    write = "import os; open({path!r} + '/%d', 'w').write(str(os.getpid()))"
    codes = [write % 0, f"import os; os.kill(os.getpid(), {int(signal.SIGKILL)})", write % 2, write % 3]
    outcomes = dict(workers.run(exec, [partial(job, code) for code in codes], 2))
    assert [outcomes[number] is None for number in range(4)] == [True, False, True, True]
    assert "status -9" in outcomes[1]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["0", "2", "3"]
    assert str(os.getpid()) not in {path.read_text() for path in tmp_path.iterdir()}


def test_a_jobs_error_is_raised_in_the_caller(tmp_path):
    with pytest.raises(FileNotFoundError):
        list(workers.run(os.rmdir, [lambda: (tmp_path / "absent",)] * 2, 2))


def test_code_that_cannot_be_sent_is_refused_with_the_remedy():
    with pytest.raises(ValueError, match="jobs=1"):
        list(workers.run(lambda: None, [tuple] * 2, 2))


def test_each_worker_is_shown_one_gpu(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    monkeypatch.setattr(jax, "local_device_count", lambda: 2)
    monkeypatch.setattr(jax, "local_devices", lambda: [SimpleNamespace(local_hardware_id=k) for k in range(2)])
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "5,7")
    assert [workers.environment(place)["CUDA_VISIBLE_DEVICES"] for place in range(3)] == ["5", "7", "5"]
    assert (workers.usual_count(1000), workers.usual_count(3)) == (2, 1)
