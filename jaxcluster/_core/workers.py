"""Independent jobs, shared among processes of their own.

Threads would not do: much of a small fit's time is Python's. Each worker is a new interpreter that has its own cores or
its own GPU, and is sent its work through a pipe, so that a notebook or a script needs no guard around its main code.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcluster._util import host_cores, machine_memory

_BYTES_EACH = 2e9  # that a worker may need
_FEWEST_EACH = 4  # jobs that repay a worker's own compilation
_SHARED_SETTINGS = ("jax_enable_x64", "jax_compilation_cache_dir", "jax_persistent_cache_min_compile_time_secs")
_ONE_THREAD = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
# The cores are chosen before anything starts a thread, and the modules are looked for where the caller found them.
_START = """
import os, pickle, sys
cores, sys.path[:] = pickle.load(sys.stdin.buffer)
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, cores)
answers = os.fdopen(os.dup(1), "wb")
os.dup2(2, 1)
from jaxcluster._core.workers import serve
serve(sys.stdin.buffer, answers)
"""


class Outcome(NamedTuple):
    """Of the job that has this number. `failure` says why its process died, if it did."""

    number: int
    failure: str | None = None


def usual_count(jobs: int) -> int:
    """Of workers: one for each GPU, or else for each core, as far as the memory and the number of jobs allow."""
    places = len(host_cores()) if jax.default_backend() == "cpu" else jax.local_device_count()
    return max(1, int(min(places, jobs // _FEWEST_EACH, machine_memory() / _BYTES_EACH - 1)))


def run(work: Callable[..., None], jobs: Sequence[Callable[[], tuple[Any, ...]]], workers: int) -> Iterator[Outcome]:
    """Call `work(*job())` for each job, and yield each as it ends. One worker means this process itself.

    A job is a function, so that its arguments are made only when they are needed.
    """
    if min(workers, len(jobs)) <= 1:
        for number, job in enumerate(jobs):
            work(*job())
            yield Outcome(number)
        return

    waiting: queue.SimpleQueue[int] = queue.SimpleQueue()
    for number in range(len(jobs)):
        waiting.put(number)
    ended: queue.SimpleQueue[Outcome | BaseException] = queue.SimpleQueue()
    team = [_Worker(_pickled(work), place, workers) for place in range(min(workers, len(jobs)))]

    def feed(worker: _Worker) -> None:
        try:
            with suppress(queue.Empty):
                while True:
                    number = waiting.get_nowait()
                    ended.put(Outcome(number, worker.do(jobs[number]())))
        except BaseException as error:
            ended.put(error)

    try:
        for worker in team:
            threading.Thread(target=feed, args=(worker,), daemon=True).start()
        for _ in jobs:
            if isinstance(outcome := ended.get(), BaseException):
                raise outcome
            yield outcome
    finally:
        for worker in team:
            worker.dismiss()


def _pickled(work: Callable[..., None]) -> bytes:
    try:
        return pickle.dumps(work)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise _not_portable(error) from None


def _not_portable(error: Exception) -> ValueError:
    return ValueError(
        f"Code of your own can't be sent to other processes ({error}). Put it in a module, or use jobs=1."
    )


def environment(place: int) -> dict[str, str]:
    """That of the worker at a place in the team."""
    own = dict(os.environ) | dict.fromkeys(_ONE_THREAD, "1") | {"MPLBACKEND": "Agg"}
    if jax.default_backend() == "cpu":
        return own | {"JAX_PLATFORMS": "cpu"}
    device = jax.local_devices()[place % jax.local_device_count()]
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    name = visible.split(",")[device.local_hardware_id] if visible else str(device.local_hardware_id)
    return own | {"CUDA_VISIBLE_DEVICES": name, "XLA_PYTHON_CLIENT_PREALLOCATE": "false"}


class _Worker:
    """A process, which is started when it is first needed, and again after it has died."""

    def __init__(self, work: bytes, place: int, team: int) -> None:
        cores = host_cores()
        self._cores = np.array_split(cores, team)[place].tolist() or cores
        self._environment = environment(place)
        self._briefing = {name: getattr(jax.config, name) for name in _SHARED_SETTINGS}, work
        self._process: Any = None
        self._is_dismissed = False
        self._lock = threading.Lock()

    def do(self, arguments: tuple[Any, ...]) -> str | None:
        """None when the job is done; or how the process died. An error that the job raises is raised here."""
        if self._process is None:
            self._start()
        try:
            self._ask(arguments)
        except (EOFError, BrokenPipeError):
            return f"its process ended with the status {self._stop()}, perhaps for want of memory"
        return None

    def _start(self) -> None:
        with self._lock:
            if self._is_dismissed:
                raise InterruptedError
            # In a session of its own, Ctrl-C reaches only the caller, which then dismisses it.
            pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "start_new_session": True}
            self._process = subprocess.Popen([sys.executable, "-c", _START], env=self._environment, **pipes)
        try:
            pickle.dump((self._cores, sys.path), self._process.stdin)
            self._ask(self._briefing)
        except (EOFError, BrokenPipeError):
            raise OSError(f"A worker could not start: it ended with the status {self._stop()}. Use jobs=1.") from None

    def _ask(self, message: Any) -> None:
        process = self._process
        pickle.dump(message, process.stdin)
        process.stdin.flush()
        if (error := pickle.load(process.stdout)) is not None:
            raise error

    def _stop(self) -> int | None:
        with self._lock:
            process, self._process = self._process, None
        if process is None:
            return None
        process.kill()
        for pipe in (process.stdin, process.stdout):
            with suppress(OSError):
                pipe.close()
        return process.wait()

    def dismiss(self) -> None:
        self._is_dismissed = True
        self._stop()


def serve(questions: Any, answers: Any) -> None:
    """In a worker: take the briefing, and then do each job. It ends when the caller does."""

    def answer(error: Exception | None) -> None:
        pickle.dump(error, answers)
        answers.flush()

    with suppress(EOFError, BrokenPipeError):
        settings, pickled = pickle.load(questions)
        for name, value in settings.items():
            jax.config.update(name, value)
        try:
            work = pickle.loads(pickled)
        except (AttributeError, ImportError) as error:
            answer(_not_portable(error))
            return
        answer(None)
        while True:
            arguments = pickle.load(questions)
            try:
                work(*arguments)
            except Exception as error:
                answer(error)
            else:
                answer(None)
