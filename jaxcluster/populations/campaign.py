"""A fit for each cluster of a table, over all cores or GPUs, and one table of them all.

Each cluster's results go into a folder of its own as soon as they are there. Its row is written last, and so shows that
it is done. A cluster that can't be fitted gets a row that says why.
"""

import dataclasses
import re
import time
import warnings
import zlib
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np
from jax.experimental import multihost_utils
from jaxtyping import PRNGKeyArray

from jaxcluster._core import workers
from jaxcluster._core.driver import solve_quietly, with_warnings
from jaxcluster._core.report import CHAIN, SUMMARY, write_table
from jaxcluster._util import JaxclusterWarning, positive_int, progress_bar
from jaxcluster.inference.checkpoint import Checkpoint
from jaxcluster.photometry import Photometry
from jaxcluster.populations.report import CLUSTERS, CMD, FILES, STARS, Posed, report

if TYPE_CHECKING:
    import pandas as pd

FOLDER = "clusters"
NOT_FITTED = "Not fitted"
_UNSAFE = re.compile(r"[^\w+-]")  # in a folder's name
_LONGEST_NAME = 60
_SECONDS_BETWEEN_LOOKS = 1.0  # at the other processes' results


class Recipe(NamedTuple):
    """How each cluster is fitted. It is sent to other processes.

    Attributes:
        key: The run's random key.
        pose: From a cluster's stars and its own key, to what is fitted.
        options: The sampler's.
    """

    key: PRNGKeyArray
    pose: Callable[[Photometry, PRNGKeyArray], Posed]
    options: Mapping[str, Any]


class Campaign:
    """The clusters of a table, in the order in which they first appear.

    Args:
        table: All their stars.
        labels: Each star's cluster. One whose label is empty belongs to none.
        called: What the user calls those labels, for an error.
        folder: For the results.
        recipe: Before the folder is touched, anything in it that would fail for every cluster is raised.
    """

    def __init__(self, table: Photometry, labels: np.ndarray, called: str, folder: Path, recipe: Recipe) -> None:
        self._table = table._replaced(ids=range(1, len(table) + 1)) if table.ids is None else table
        self._folder = folder
        self._recipe = recipe
        self._groups = _groups(labels, called)
        self._folders = _folders(folder / FOLDER, list(self._groups))
        self._require_one_to_pose()

    @property
    def unnamed(self) -> int:
        """The number of stars that belong to no cluster."""
        return len(self._table) - sum(map(len, self._groups.values()))

    def _require_one_to_pose(self) -> None:
        errors = []
        for rows in self._groups.values():
            try:
                with warnings.catch_warnings(action="ignore", category=JaxclusterWarning):
                    self._recipe.pose(self._table.select(rows), self._recipe.key)
                return
            except ValueError as error:
                errors.append(error)
        raise errors[0]

    def clear(self) -> None:
        """Remove an earlier run's results."""
        for name in (*FILES, CHAIN, SUMMARY):
            (self._folder / name).unlink(missing_ok=True)
        for earlier in (self._folder / FOLDER).glob(f"*/{CLUSTERS}"):
            _clear(earlier.parent)

    def run(self, saved: Checkpoint, jobs: int | None, progress: bool) -> "pd.DataFrame":
        """Fit those that are not done, and write the two tables of all. The processes of `jax.distributed` share them.

        Args:
            saved: Vouches that any results in the folder are this run's.
            jobs: The number of workers on this machine; by default `workers.usual_count`.
            progress: Whether to show a bar.
        """
        listed = saved.stages.get("clusters", {}).get("done", np.ones(len(self._groups), bool))  # by older checkpoints
        pending = [name for name, done in zip(self._groups, listed, strict=True) if not (done and self._is_done(name))]
        if jax.process_count() > 1:
            multihost_utils.assert_equal(np.array(len(pending)), "The processes must share one file system.")
        own = pending[jax.process_index() :: jax.process_count()]

        count = workers.usual_count(len(own)) if jobs is None else positive_int("jobs", jobs, most=1024)
        outcomes = workers.run(partial(_fit_one, self._recipe), [partial(self._job, name) for name in own], count)
        with progress_bar(None, "Clusters", progress, len(own)) as bar:
            for number, failure in outcomes:
                if failure is not None:
                    _write_failure(*self._job(own[number]), failure)
                bar.update()
        while jax.process_count() > 1 and not all(map(self._is_done, pending)):
            time.sleep(_SECONDS_BETWEEN_LOOKS)

        clusters = _gathered(self._folders, CLUSTERS)
        if jax.process_index() == 0:
            write_table(self._folder / CLUSTERS, clusters)
            write_table(self._folder / STARS, _gathered(self._folders, STARS))
        return clusters

    def _is_done(self, name: str) -> bool:
        return (self._folders[name] / CLUSTERS).exists()

    def _job(self, name: str) -> tuple[str, Photometry, Path]:
        return name, self._table.select(self._groups[name]), self._folders[name].absolute()


def require_any_fitted(clusters: "pd.DataFrame") -> None:
    if clusters["flags"].str.startswith(NOT_FITTED).all():
        raise ValueError(f"No cluster could be fitted. {clusters['cluster'][0]}: {clusters['flags'][0]}")


def _groups(labels: np.ndarray, called: str) -> dict[str, np.ndarray]:
    """Each cluster's rows. A star whose cell is empty belongs to none."""
    if labels.dtype.kind == "f":
        names = np.array(["" if np.isnan(label) else f"{label:.15g}" for label in labels])
    else:
        names = np.char.strip(labels.astype(str))
    distinct, first, group = np.unique(names, return_index=True, return_inverse=True)
    rows = np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1])
    groups = {str(distinct[k]): rows[k] for k in np.argsort(first) if distinct[k]}
    if not groups or len(groups) > len(labels) / 2:
        raise ValueError(f"{called} has {len(groups)} values for {len(labels)} stars. It must name their clusters.")
    return groups


def _folders(parent: Path, names: list[str]) -> dict[str, Path]:
    """A name is changed only where a file system needs that. Those that then look alike are numbered."""
    folders = {}
    taken: set[str] = set()
    for number, name in enumerate(names, start=1):
        safe = _UNSAFE.sub("_", name)[:_LONGEST_NAME]
        folders[name] = parent / (f"{safe}.{number}" if safe.lower() in taken else safe)
        taken.add(safe.lower())
    return folders


def _clear(folder: Path) -> None:
    """Remove a cluster's results, and its folder unless the user keeps something else there."""
    for name in (*FILES, CHAIN, SUMMARY):
        (folder / name).unlink(missing_ok=True)
    if folder.is_dir() and not any(folder.iterdir()):
        folder.rmdir()


def _fit_one(recipe: Recipe, name: str, stars: Photometry, folder: Path) -> None:
    """Its key follows from its name, so its draws don't depend on the table's other clusters."""
    key = jax.random.fold_in(recipe.key, zlib.crc32(name.encode(errors="replace")))
    _clear(folder)
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", JaxclusterWarning)
            posed = recipe.pose(stars, key)
            fit = solve_quietly(key, posed.like, posed.problem, False, {**recipe.options, "progress": False})
        if fit.settings["interrupted"]:
            raise KeyboardInterrupt
        fit = with_warnings(fit, *(str(w.message) for w in caught if issubclass(w.category, JaxclusterWarning)))
        fit, whole = report(name, posed, fit, f"{name}: {posed.note}")
        dataclasses.replace(fit, log_likelihood={}).save(folder / CHAIN)  # a thousand clusters' terms are gigabytes
        figures = {file: draw for file, draw in whole.figures.items() if file in (CMD, "membership.png")}
        dataclasses.replace(whole, figures=figures, tables={STARS: whole.tables[STARS]}).write(folder, fit)
        write_table(folder / CLUSTERS, whole.tables[CLUSTERS]())
    except OSError:  # a full disk would fail every cluster
        raise
    except Exception as error:
        _write_failure(name, stars, folder, str(error) if isinstance(error, ValueError) else repr(error))


def _write_failure(name: str, stars: Photometry, folder: Path, reason: str) -> None:
    import pandas as pd

    _clear(folder)
    folder.mkdir(parents=True, exist_ok=True)
    write_table(folder / STARS, pd.DataFrame({"id": stars.ids, "cluster": name}).rename_axis("row"))
    row = {"cluster": name, "flags": f"{NOT_FITTED}: {reason}", "total_mass": np.nan, "stars": len(stars)}
    write_table(folder / CLUSTERS, pd.DataFrame([row]))


def _gathered(folders: dict[str, Path], file: str) -> "pd.DataFrame":
    """The clusters' tables as one, cell for cell. The fullest gives the order of the columns."""
    import pandas as pd

    parts = [pd.read_csv(folder / file, dtype=str, keep_default_na=False) for folder in folders.values()]
    order = dict.fromkeys(column for part in sorted(parts, key=lambda part: -part.shape[1]) for column in part)
    whole = pd.concat(parts, ignore_index=True)[list(order)].fillna("")
    is_text = whole.columns.isin(["cluster", "id", "flags", "fitted"])
    return whole.assign(**{name: pd.to_numeric(whole[name]) for name in whole.columns[~is_text]})
