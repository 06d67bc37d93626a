"""The files that the command writes for a fit."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from jaxcluster._util import replacing
from jaxcluster.demographics.classify import classify
from jaxcluster.demographics.field import Field
from jaxcluster.demographics.likelihood import Likelihood
from jaxcluster.demographics.plots import plot_clusters, plot_colours, plot_distributions, plot_photometry
from jaxcluster.demographics.priors import LABELS
from jaxcluster.demographics.survey.survey import Survey
from jaxcluster.demographics.survey.systematics import Systematics
from jaxcluster.inference import Fit
from jaxcluster.inference.report import save_figures, summary_text

if TYPE_CHECKING:
    import pandas as pd

CHAIN = "chain.nc"
FIGURES = ("corner.png", "photometry.png", "colours.png", "clusters.png", "distributions.png")
FILES = (CHAIN, "summary.txt", "clusters.csv", *FIGURES)


def write_report(
    folder: Path,
    like: Survey | Likelihood,
    fit: Fit,
    heading: str,
    truths: Mapping[str, float] | None = None,
    spread: Systematics | None = None,
) -> str:
    """Write `FILES`, and return the summary's text."""
    fit.save(folder / CHAIN)  # first, since it is the costly one

    shown = [name for name in LABELS if name in fit.samples]
    if isinstance(like, Survey):
        text = summary_text(fit, "\n\n".join([heading, *_survey_sections(fit, spread)]), truths)
    else:
        text = summary_text(fit, heading, truths, modes=shown)
    with replacing(folder / "summary.txt") as temporary:
        temporary.write_text(text, encoding="utf-8")

    clusters = classify(like, fit)
    with replacing(folder / "clusters.csv") as temporary:
        table = clusters.table.join(_identities(like.fields))
        table.to_csv(temporary, index_label="row", float_format="%.4g")

    has_colours = any(len(field.photometry.bands) > 1 for field in like.fields)
    figures = (
        fit.plot_corner(shown, truths=truths),
        plot_photometry(like, fit)[0, 0].figure,
        plot_colours(like, fit)[0, 0].figure if has_colours else None,
        plot_clusters(clusters).figure,
        plot_distributions(like, {"Fit": fit})[0].figure,
    )
    save_figures({folder / name: figure for name, figure in zip(FIGURES, figures, strict=True) if figure is not None})
    return text


def _survey_sections(fit: Fit, spread: Systematics | None) -> list[str]:
    def numbers(values: float | Sequence[float]) -> str:
        return " ".join(f"{x:.3f}" for x in np.ravel(values))

    if spread is None:
        sections = ["The systematic error was not estimated, so the errors below are the posterior's alone."]
    else:
        table, refits = (x.to_string(float_format="{:.3f}".format, na_rep="") for x in spread)
        sections = [f"The population, with its whole error as `total`:\n{table}", f"Refits:\n{refits}"]
    distances = ", ".join(f"{label} {distance:.3f}" for label, distance in fit.settings["ks"].items())
    held = "\n".join(f"  {name}: {numbers(values)}" for name, values in fit.settings["held"].items())
    return [
        *sections,
        f"Kolmogorov-Smirnov distances from the prediction:\n  {distances}",
        f"Bands, in the order of the parameters' indices:\n  {', '.join(fit.settings['bands'])}",
        f"Photometric errors, held at their most probable values:\n{held}",
    ]


def _identities(fields: Sequence[Field]) -> "pd.DataFrame":
    """Each cluster's `id`, `field` (counted from 1), and `ra` and `dec` in degrees, as text that keeps its digits."""
    import pandas as pd

    tables = []
    for number, field in enumerate(fields, start=1):
        phot = field.photometry
        position = np.full((len(phot), 2), np.nan) if phot.position is None else phot.position
        ra, dec = (["" if np.isnan(x) else f"{x:.7f}" for x in column] for column in position.T)
        ids = phot.ids or range(1, len(phot) + 1)
        tables.append(pd.DataFrame({"id": list(ids), "field": number, "ra": ra, "dec": dec}))
    return pd.concat(tables, ignore_index=True)
