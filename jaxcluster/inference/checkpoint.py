"""A sampler's progress on disk.

Every sampler is a fixed function of its key. So a resumed run starts from the top, and takes each costly step's
result from here for as long as there is one.

Format version 1 has a digest of prepared arrays, which can't be made again. Only its probe vouches for its data.
"""

import errno
import glob
import json
import os
import re
import time
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import h5py
import jax
import numpy as np
from jax.sharding import Mesh

from jaxcluster import _devices, _hdf5
from jaxcluster._util import warn
from jaxcluster.inference import sameness
from jaxcluster.inference.interrupts import uninterrupted

FORMAT_VERSION = 2
SECONDS = 5.0  # between writes, or 20 times as long as a write takes
_DATA = "data, model or priors"
# How the chains are grouped. That suits the machine that began the run, and a resumed run keeps to it.
_LAYOUT = ("threads", "vectorized")
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)

Location = str | os.PathLike[str] | None
Arrays = dict[str, np.ndarray]


class Checkpoint:
    """With no path it only holds things in memory.

    Args:
        path: The file, which is read if it exists.
        key: The run's random key.
        data: All that the result depends on, as a pytree. See `sameness.inputs_digest`.
        settings: Those of the sampler, as JSON can hold them.
        mesh: The sampler's devices. Processes that share work must agree on all of these, and only the first writes.

    Attributes:
        settings: Those given, with a resumed run's own `threads` and `vectorized`.
        stages: The arrays of each step that is done or begun.
        interrupted: Set by a sampler that goes on to give a result after Ctrl-C.
    """

    def __init__(
        self, path: Location = None, key: Any = None, data: Any = None, settings: Any = None, mesh: Mesh | None = None
    ) -> None:
        if mesh is not None and _devices.mesh_in(data) is not None:
            raise ValueError("Give devices to the Likelihood or to the fit, not to both.")
        self.path = None if path is None else Path(path)
        self.settings: dict[str, Any] = dict(settings or {})
        self.stages: dict[str, Arrays] = {}
        self.interrupted = False
        self._due = time.monotonic() + SECONDS
        self._has_warned = False
        self._mesh = _devices.mesh_in(data) if mesh is None else mesh
        self._process, self._processes = _devices.process(self._mesh)
        if self.path is None and self._processes == 1:
            return

        self._digests = {"random key": sameness.key_digest(key), _DATA: sameness.inputs_digest(data)}
        if self.path is not None and self.path.exists():
            self._load(self.path)
        if mesh is not None and not self.settings.get("vectorized", True):
            self._refuse("devices", ": its chains ran in threads, and can't be shared among devices")
        if self._processes > 1:
            self._require_one_call()
        if self.path is not None and not self._process:
            self._begin(self.path)

    def _attributes(self) -> dict[str, str]:
        precision = str(jax.dtypes.canonicalize_dtype(float))
        return self._digests | {"settings": json.dumps(self.settings | {"precision": precision})}

    def _require_one_call(self) -> None:
        for name, value in (self._attributes() | {"checkpoint files": sameness.inputs_digest(self.stages)}).items():
            if np.ptp(_devices.gather(self._mesh, zlib.crc32(value.encode()))):
                raise ValueError(
                    f"The processes differ in their {name}. All must make the same call, on one file system."
                )

    def _begin(self, path: Path) -> None:
        for stale in path.parent.glob(f".{glob.escape(path.stem)}.*"):
            if re.fullmatch(rf"\d+{re.escape(path.suffix)}", stale.name[len(path.stem) + 2 :]):
                stale.unlink(missing_ok=True)  # a write that was killed
        if path.exists():
            return
        try:
            self._write(path)  # now, so that a wrong folder costs nothing
        except OSError as error:
            if error.errno not in _NO_ROOM:
                raise
            self._warn_once(error)

    def _load(self, path: Path) -> None:
        with _hdf5.reading(path, {"checkpoint": FORMAT_VERSION}) as file:
            version = file.attrs["format_version"]
            saved = json.loads(file.attrs["settings"])
            if file.attrs["random key"] != self._digests["random key"]:
                self._refuse("random key")
            if _without_layout(saved) != _without_layout(json.loads(self._attributes()["settings"])):
                self._refuse("settings", f": it has {file.attrs['settings']}")
            if version > 1 and file.attrs[_DATA] != self._digests[_DATA]:
                self._refuse(_DATA)
            self.stages = {name: _arrays_in(group) for name, group in file.items()}
        if version == 1 and "probe" not in self.stages:
            self.stages = {}  # the modes at most, and of data that are not known
        if version == 1 and "threads" in saved and "chains 0" in self.stages:
            saved["vectorized"] = self.stages["chains 0"]["lp"].ndim == 3  # reversible jump didn't record it
        if any(name.startswith(("warmup", "chains")) for name in self.stages):
            self.settings |= {name: saved[name] for name in _LAYOUT if name in saved}

    def _refuse(self, what: str, detail: str = "") -> None:
        raise ValueError(
            f"The checkpoint {self.path} is from a run with other {what}{detail}. Repeat that run exactly, "
            "or delete the file to start afresh."
        )

    def save(self, when_due: bool = False) -> None:
        """Write the stages. If that fails the run goes on, and the last whole file stays."""
        path = self.path
        if path is None or self._process or (when_due and not self.due()):
            return
        start = time.monotonic()
        try:
            uninterrupted(lambda: self._write(path))
        except OSError as error:
            self._warn_once(error)
        now = time.monotonic()
        self._due = now + max(SECONDS, 20 * (now - start))

    def _write(self, path: Path) -> None:
        with _hdf5.writing_at_once(path, "checkpoint", FORMAT_VERSION) as file:
            file.attrs.update(self._attributes())
            for name, arrays in self.stages.items():
                group = file.create_group(name)
                for label, values in arrays.items():
                    _hdf5.put(group, quote(label, safe=" ", errors="surrogatepass"), values)  # a label may hold a slash

    def _warn_once(self, error: OSError) -> None:
        if not self._has_warned:
            self._has_warned = True
            warn(
                f"The checkpoint {self.path} could not be written: {error}. The run goes on, and will keep trying. "
                "Make room before its result is saved."
            )

    def due(self) -> bool:
        return self.path is not None and time.monotonic() >= self._due

    def stage(self, name: str, work: Callable[[], Arrays]) -> Arrays:
        """The stage's result, which is worked out only once."""
        if self.path is None:
            return work()
        if name not in self.stages:
            self.stages[name] = work()
            self.save(when_due=True)
        return self.stages[name]

    def confirm(
        self, probe: Callable[[], Any], agree: Callable[[np.ndarray, np.ndarray], bool] = sameness.values_agree
    ) -> None:
        """Refuse a model that gives other values than before, as one does whose code or captured data has changed."""
        if self.path is None and self._processes == 1:
            return
        now = np.asarray(probe())
        if not all(agree(now, other) for other in _devices.gather(self._mesh, now)):
            raise ValueError("The processes differ in their data or model. All must make the same call.")
        before = self.stage("probe", lambda: {"values": now})["values"]
        if before.shape != now.shape or not agree(now, before):
            self._refuse(_DATA)


def recorded_settings(path: Location) -> dict[str, Any]:
    """Those of a checkpoint's run, if there is one. A resumed run keeps to them, and not to new defaults."""
    if path is None or not Path(path).exists():
        return {}
    with _hdf5.reading(Path(path), {"checkpoint": FORMAT_VERSION}) as file:
        return json.loads(file.attrs["settings"])


def _without_layout(settings: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in settings.items() if name not in _LAYOUT}


def _arrays_in(group: h5py.Group) -> Arrays:
    return {unquote(label, errors="surrogatepass"): np.asarray(dataset[()]) for label, dataset in group.items()}
