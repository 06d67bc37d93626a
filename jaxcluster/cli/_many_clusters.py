"""`jaxcluster populations --by`: a fit for each cluster of a table, and a summary of them all."""

import argparse
import re
from collections import Counter
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

from jaxtyping import PRNGKeyArray

from jaxcluster._core.report import SUMMARY, write_text
from jaxcluster._notebook import brief
from jaxcluster.cli import _cluster, _settings
from jaxcluster.cli._run import CHECKPOINT, Run
from jaxcluster.inference.checkpoint import Checkpoint
from jaxcluster.photometry import Photometry
from jaxcluster.populations.campaign import FOLDER, Campaign, Recipe, require_any_fitted
from jaxcluster.populations.report import CLUSTERS, STARS, Posed

if TYPE_CHECKING:
    import pandas as pd


def fit_each(this: Run, table: Photometry) -> None:
    """Fit the clusters of the table, whose only extra column names them."""
    (labels,) = table.extra.values()
    flags = argparse.Namespace(
        **{name: value for name, value in vars(this.args).items() if name not in ("parser", "run")}
    )
    recipe = Recipe(this.key, partial(_pose, flags, this.priors), this.usual_sampler() | this.options)
    campaign = Campaign(table, labels, f"--by {this.args.by}", this.folder, recipe)
    if not this.args.resume:
        campaign.clear()
        (this.folder / CHECKPOINT).unlink(missing_ok=True)
    this.folder.mkdir(parents=True, exist_ok=True)
    record = {"flags": _settings.as_identity(this.args)}
    saved = Checkpoint(this.folder / CHECKPOINT, this.key, table._replaced(report=""), record)
    this.write_settings()

    clusters = campaign.run(saved, this.args.jobs, progress=True)
    text = _summary(this, table, clusters, campaign.unnamed)
    write_text(this.folder / SUMMARY, text)
    (this.folder / CHECKPOINT).unlink(missing_ok=True)
    require_any_fitted(clusters)
    print(f"{text}\nWrote {CLUSTERS}, {STARS}, {SUMMARY}, {_settings.SETTINGS} and {FOLDER}/ in {this.folder}")


def _pose(args: argparse.Namespace, priors: Mapping[str, Any], stars: Photometry, key: PRNGKeyArray) -> Posed:
    return _cluster.pose(stars, args, priors, key)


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
