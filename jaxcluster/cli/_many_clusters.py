"""`jaxcluster populations --by`: a fit for each cluster of a table, and one table of them all.

Each cluster's results go into a folder of its own as soon as they are there, and the checkpoint lists those that are
done. A cluster that can't be fitted gets a row that says why.
"""

import dataclasses
import re
import warnings
import zlib
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

import jax
import numpy as np

from jaxcluster._core.driver import solve_quietly, with_warnings
from jaxcluster._core.report import CHAIN, SUMMARY, write_table, write_text
from jaxcluster._notebook import brief
from jaxcluster._util import JaxclusterWarning, progress_bar
from jaxcluster.cli import _cluster, _settings
from jaxcluster.cli._cluster_report import CLUSTERS, CMD, FILES, STARS, report
from jaxcluster.cli._run import CHECKPOINT, Run
from jaxcluster.inference.checkpoint import Checkpoint
from jaxcluster.photometry import Photometry

if TYPE_CHECKING:
    import pandas as pd

FOLDER = "clusters"
NOT_FITTED = "Not fitted"
_UNSAFE = re.compile(r"[^\w+-]")  # in a folder's name
_LONGEST_NAME = 60


def fit_each(this: Run, table: Photometry) -> None:
    """Fit the clusters in the order of the table, whose only extra column names them."""
    (labels,) = table.extra.values()
    groups = _groups(labels, this.args.by)
    folders = _folders(this.folder / FOLDER, list(groups))
    _check_priors(this, table, groups)

    saved = _begin(this, table)
    done = saved.stages.setdefault("clusters", {"done": np.zeros(len(groups), bool)})["done"]
    for number, name in enumerate(progress_bar(groups, "Clusters", True)):
        if not (done[number] and (folders[name] / CLUSTERS).exists()):
            _fit_one(this, name, table.select(groups[name]), folders[name])
            done[number] = True
            saved.save()

    clusters = _gathered(folders, CLUSTERS)
    write_table(this.folder / CLUSTERS, clusters)
    write_table(this.folder / STARS, _gathered(folders, STARS))
    unnamed = len(table) - sum(map(len, groups.values()))
    text = _summary(this, table, clusters, unnamed)
    write_text(this.folder / SUMMARY, text)
    (this.folder / CHECKPOINT).unlink(missing_ok=True)
    if clusters["flags"].str.startswith(NOT_FITTED).all():
        raise ValueError(f"No cluster could be fitted. {clusters['cluster'][0]}: {clusters['flags'][0]}")
    print(f"{text}\nWrote {CLUSTERS}, {STARS}, {SUMMARY}, {_settings.SETTINGS} and {FOLDER}/ in {this.folder}")


def _groups(labels: np.ndarray, column: str | int) -> dict[str, np.ndarray]:
    """Each cluster's rows. A star whose cell is empty belongs to none."""
    if labels.dtype.kind == "f":
        names = np.array(["" if np.isnan(label) else f"{label:.15g}" for label in labels])
    else:
        names = np.char.strip(labels.astype(str))
    distinct, first, group = np.unique(names, return_index=True, return_inverse=True)
    rows = np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1])
    groups = {str(distinct[k]): rows[k] for k in np.argsort(first) if distinct[k]}
    if not groups or len(groups) > len(labels) / 2:
        raise ValueError(
            f"--by {column} has {len(groups)} values for {len(labels)} stars. It must name their clusters."
        )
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


def _check_priors(this: Run, table: Photometry, groups: dict[str, np.ndarray]) -> None:
    """Before the folder is touched, raise what would fail for every cluster. One that can be posed is enough."""
    errors = []
    for rows in groups.values():
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", JaxclusterWarning)
                _cluster.pose(table.select(rows), this.args, this.priors, this.key)
            return
        except ValueError as error:
            errors.append(error)
    raise errors[0]


def _begin(this: Run, table: Photometry) -> Checkpoint:
    """The checkpoint, which refuses to resume a run of other stars or flags."""
    if not this.args.resume:
        for name in (*FILES, CHAIN, SUMMARY, CHECKPOINT):
            (this.folder / name).unlink(missing_ok=True)
        for earlier in (this.folder / FOLDER).glob(f"*/{CLUSTERS}"):
            _clear(earlier.parent)
    this.folder.mkdir(parents=True, exist_ok=True)
    flags = _settings.as_text(this.args).partition("\n")[2]  # without the release's number
    saved = Checkpoint(this.folder / CHECKPOINT, this.key, table._replaced(report=""), {"flags": flags})
    this.write_settings()
    return saved


def _clear(folder: Path) -> None:
    """Remove a cluster's results, and its folder unless the user keeps something else there."""
    for name in (*FILES, CHAIN, SUMMARY):
        (folder / name).unlink(missing_ok=True)
    if folder.is_dir() and not any(folder.iterdir()):
        folder.rmdir()


def _fit_one(this: Run, name: str, stars: Photometry, folder: Path) -> None:
    """Its key follows from its name, so its draws don't depend on the table's other clusters."""
    import pandas as pd

    key = jax.random.fold_in(this.key, zlib.crc32(name.encode(errors="replace")))
    _clear(folder)
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", JaxclusterWarning)
            posed = _cluster.pose(stars, this.args, this.priors, key)
            fit = solve_quietly(key, posed.like, posed.problem, False, this.options | {"progress": False})
        if fit.settings["interrupted"]:
            raise KeyboardInterrupt
        fit = with_warnings(fit, *(str(w.message) for w in caught if issubclass(w.category, JaxclusterWarning)))
        fit, whole = report(name, posed, fit, f"{name}: {posed.note}")
        dataclasses.replace(fit, log_likelihood={}).save(folder / CHAIN)  # a thousand clusters' terms are gigabytes
        figures = {file: draw for file, draw in whole.figures.items() if file in (CMD, "membership.png")}
        dataclasses.replace(whole, figures=figures).write(folder, fit)
    except ValueError as error:
        write_table(folder / STARS, pd.DataFrame({"id": stars.ids, "cluster": name}).rename_axis("row"))
        row = {"cluster": name, "flags": f"{NOT_FITTED}: {error}", "total_mass": np.nan, "stars": len(stars)}
        write_table(folder / CLUSTERS, pd.DataFrame([row]))


def _gathered(folders: dict[str, Path], file: str) -> "pd.DataFrame":
    """The clusters' tables as one, cell for cell. The fullest gives the order of the columns."""
    import pandas as pd

    parts = [pd.read_csv(folder / file, dtype=str, keep_default_na=False) for folder in folders.values()]
    order = dict.fromkeys(column for part in sorted(parts, key=lambda part: -part.shape[1]) for column in part)
    whole = pd.concat(parts, ignore_index=True)[list(order)].fillna("")
    is_text = whole.columns.isin(["cluster", "id", "flags", "fitted"])
    return whole.assign(**{name: pd.to_numeric(whole[name]) for name in whole.columns[~is_text]})


def _summary(this: Run, table: Photometry, clusters: "pd.DataFrame", unnamed: int) -> str:
    """What was read, and how many clusters have each kind of flag."""
    flags = clusters["flags"]
    kinds = Counter(kind for text in flags for kind in set(re.findall(r"(?:^|(?<=\. ))([A-Z][^.:\d]*):", text)))
    lines = [f"{this.args.table.name}: {len(clusters)} clusters, of which {(flags != '').sum()} are flagged"]
    lines += [f"  {count} x {kind}" for kind, count in kinds.most_common()]
    if unnamed:
        lines.append(f"{unnamed} stars have no {this.args.by}, and are left out.")
    lines += ["", brief(table.report), *(f"Warning: {message}" for message in this.warnings)]
    return "\n".join(lines) + "\n"
