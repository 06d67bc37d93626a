"""A fit's draws, with their summaries and their figure."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from jaxcluster._notebook import table_html
from jaxcluster._units import refuse_units
from jaxcluster._util import require_memory
from jaxcluster._version import __version__
from jaxcluster.inference import _netcdf
from jaxcluster.inference.names import elements, scalars

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_TAIL = {"method": "tail", "prob": (0.05, 0.95)}


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """Draws from a posterior.

    Attributes:
        samples: Each parameter's draws, (chain, draw, ...). They always have equal weights.
        log_likelihood: Each likelihood term's natural log, (chain, draw, objects).
        sample_stats: The sampler's statistics under ArviZ's names, (chain, draw).
        modes: Each parameter at each optimum found, (mode, ...), the sampled one first. Beside them
            `mode_log_likelihood`, `mode_weight` (a rough share of the posterior) and `mode_starts`.
        warnings: Every reason found to distrust the draws.
        settings: The sampler's settings, the random key, the priors and the package versions.
        particles: From ABC only: the weighted draws from which `samples` were resampled, (particle, ...).
            Beside them `particle_weight`, which sums to 1, and `particle_distance`.
        generations: From ABC only: the columns of `generation_summary()`, (generation, ...).

    Example:
        ```python
        print(fit.summary(), fit.warnings)
        low, high = np.percentile(fit.samples["log_age"], [16, 84])
        fit.save("chain.nc")
        ```
    """

    samples: dict[str, np.ndarray]
    log_likelihood: dict[str, np.ndarray]
    sample_stats: dict[str, np.ndarray]
    modes: dict[str, np.ndarray]
    warnings: tuple[str, ...]
    settings: dict[str, Any]
    particles: dict[str, np.ndarray] = field(default_factory=dict)
    generations: dict[str, np.ndarray] = field(default_factory=dict)
    # The objects that `settings` describes, of which a user's own functions can be neither saved nor pickled.
    _originals: dict[str, Any] = field(default_factory=dict, kw_only=True)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_originals": {}}

    def __repr__(self) -> str:
        chains, draws = next(iter((self.samples or self.sample_stats).values())).shape[:2]
        size = f"{draws} particles" if self.particles else f"{chains} chains of {draws} draws"
        return f"Fit({size} of {', '.join(self.samples)}; {len(self.warnings)} warnings)"

    def _repr_html_(self) -> str:
        return table_html(repr(self), self.summary(), self.warnings)

    def summary(self) -> "pd.DataFrame":
        """The posterior as a table.

        A fit with `particles` is summarised from those and their weights. It has Kish's `ess`, and no R-hat.
        Parameters that only some draws have, such as a mixture's components, are left out.

        Returns:
            A row for each parameter, or for each element of one, as in `a_v_density[2]`. The columns are `mean`, `sd`,
            `16%`, `50%` and `84%` in the parameter's unit, the effective sample sizes `ess_bulk` and `ess_tail`, and
            the rank-normalised `r_hat`. A fit whose systematic errors were found has two more: the `adopted` value and
            its `whole_sd`, which are the ones to publish. `settings["systematics"]` has their parts.
        """

        if self.particles:
            weights = self.particles["particle_weight"]
            values = {name: self.particles[name] for name in self.samples}
            return _table({name: _weighted(draws, weights) for name, draws in scalars(values, 1)})

        from jaxcluster.inference._arviz import arviz

        rows = {}
        for name, draws in scalars(self._whole(), 2):
            discrete = name in self.samples and self.samples[name].dtype.kind in "iub"
            rows[name] = {"mean": draws.mean(), "sd": draws.std()}
            rows[name] |= {f"{q}%": np.percentile(draws, q) for q in (16, 50, 84)}
            rows[name] |= dict.fromkeys(("ess_bulk", "ess_tail", "r_hat"), np.nan)
            if np.ptp(draws) > 0 and draws.shape[1] >= 4:
                data = _netcdf.dataset({"x": draws})
                with np.errstate(all="ignore"):
                    rows[name]["ess_bulk"] = float(arviz().ess(data, method="bulk")["x"])
                    # A count's tails may be one value, for which the statistics of tails are not defined.
                    tail = arviz().ess(data, method="bulk") if discrete else arviz().ess(data, **_TAIL)
                    rows[name]["ess_tail"] = float(tail["x"])
                    if len(draws) > 1:
                        rows[name]["r_hat"] = float(arviz().rhat(data, method="z_scale" if discrete else "rank")["x"])
            if whole := self.settings.get("systematics", {}).get(name):
                rows[name] |= {"adopted": whole["value"], "whole_sd": whole["total"]}
        return _table(rows)

    def _whole(self) -> dict[str, np.ndarray]:
        return {name: values for name, values in self.samples.items() if not np.isnan(values).any()}

    def mode_summary(self) -> "pd.DataFrame":
        """The optima that the search found.

        Returns:
            `modes` as a table, with a row for each parameter and a column for each mode. The first was sampled.
        """

        return _table(dict(scalars(self.modes, 1)))

    def generation_summary(self) -> "pd.DataFrame":
        """The progress of a fit by ABC.

        Returns:
            A row for each generation: its tolerances, `proposals`, `simulations`, `ess`, `evidence` and `acceptance`.
        """
        import pandas as pd

        if not self.generations:
            raise ValueError("Only a fit by ABC has generations.")
        columns = dict(self.generations)
        names = [f"tolerance[{name}]" for name in self.settings["distances"]]
        tolerances = dict(zip(names, columns.pop("tolerance").T, strict=True))
        return pd.DataFrame(tolerances | columns, pd.RangeIndex(1, len(columns["ess"]) + 1, name="generation"))

    def plot_corner(
        self,
        names: Sequence[str] | None = None,
        *,
        labels: Mapping[str, str] | None = None,
        truths: Mapping[str, float] | None = None,
        axes: "Sequence[Sequence[Axes]] | np.ndarray | None" = None,
    ) -> "Figure":
        """A corner plot, with contours that hold 68% and 95% of the draws.

        Args:
            names: Rows of `summary()`. By default every scalar parameter that varies.
            labels: For the axes, by name. The built-in methods' parameters have their own, with units.
            truths: Values to mark, by name, as plain numbers in each parameter's unit.
            axes: A square of them that fills its figure, with a row for each name. By default a new figure.

        Returns:
            The figure.
        """
        from jaxcluster.inference._arviz import arviz

        arviz()  # quietly, before corner imports it
        import corner

        refuse_units(dict(truths or {}), "truths")
        draws = {name: values.ravel() for name, values in scalars(self._whole(), 2) if np.ptp(values) > 0}
        names = names or [name for name in draws if name in self.samples] or list(draws)
        if unknown := [name for name in names if name not in draws]:
            raise ValueError(f"This fit has no free parameter {', '.join(unknown)}. It has {', '.join(draws)}.")
        if axes is not None and np.shape(np.array(axes, dtype=object)) != (len(names), len(names)):
            raise ValueError(f"axes needs {len(names)} rows and columns, one for each of {', '.join(names)}.")
        known = self._labels(labels or {})
        figure = corner.corner(
            np.column_stack([draws[name] for name in names]),
            fig=None if axes is None else axes[0][0].figure,
            labels=[known.get(name, name) for name in names],
            truths=[truths.get(name) for name in names] if truths else None,
            truth_color="#D55E00",
            levels=(0.68, 0.95),
            smooth=1.0,
            quiet=True,
        )
        for axis in (axis for ax in figure.axes for axis in (ax.xaxis, ax.yaxis)):
            if hasattr(formatter := axis.get_major_formatter(), "set_useOffset"):
                formatter.set_useOffset(False)  # an offset would lie on the labels
        return figure

    def _labels(self, given: Mapping[str, str]) -> dict[str, str]:
        """By the rows of `summary()`. An element that has no label of its own takes its parameter's, with its index."""
        labels = {**self.settings.get("labels", {}), **given}
        for name in self.samples.keys() & labels.keys():
            for row, _ in elements(name, self.samples[name].shape[2:]):
                labels.setdefault(row, f"{labels[name]} {row.removeprefix(name)}")
        return labels

    def to_arviz(self) -> Any:
        """The fit for ArviZ's plots and statistics.

        There a slash in a name becomes an underscore, and a name that a dimension has gains one: `[Fe/H]` is `[Fe_H]`,
        and `draw` is `draw_`.

        Returns:
            An InferenceData before ArviZ 1.0, and a DataTree since, with the groups `posterior`, `log_likelihood` and
            `sample_stats`.
        """
        from jaxcluster.inference._arviz import assemble

        groups = {"posterior": self.samples, "log_likelihood": self.log_likelihood, "sample_stats": self.sample_stats}
        return assemble({name: _netcdf.dataset(arrays) for name, arrays in groups.items() if arrays})

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a netCDF file, which `load_fit`, ArviZ and xarray all open.

        Args:
            path: The file, such as "chain.nc". An old one is replaced only once the new one is whole.
        """
        _netcdf.write(vars(self), path)


def load_fit(path: str | os.PathLike[str]) -> Fit:
    """Read a saved fit. A damaged file raises ValueError.

    Args:
        path: A file written by `Fit.save`, in this release or an earlier one.

    Returns:
        The fit as it was saved.

    Example:
        ```python
        jc.load_fit("results/chain.nc").summary()
        ```
    """
    return Fit(**_netcdf.read(path))


def require_room(draws: int, numbers: int, option: str = "draws") -> None:
    """Refuse so many draws, of so many numbers each, if the memory can't hold them."""
    size = draws * numbers * np.dtype(jax.dtypes.canonicalize_dtype(float)).itemsize
    require_memory(1.5 * size, f"Keeping {draws:,} draws of {numbers:,} numbers", f"Lower {option} or chains.")


def versions() -> dict[str, str]:
    """Of the packages that a result depends on."""
    return {"jaxcluster": __version__, **{name: version(name) for name in ("jax", "numpyro")}}


def provenance(key: PRNGKeyArray, stats: Mapping[str, np.ndarray], draws: int) -> dict[str, Any]:
    """How a run was made, for its `settings`. `draws` are those that each chain was to have."""
    return {
        "interrupted": stats["lp"].shape[1] < draws,
        "key": np.asarray(jax.random.key_data(key)).tolist(),
        "precision": str(stats["lp"].dtype),
        "versions": versions(),
    }


def _table(rows: Mapping[str, Any]) -> "pd.DataFrame":
    """A row for each name. pandas' own type of text can't hold every string, if pyarrow is installed."""
    import pandas as pd

    return pd.DataFrame(list(rows.values()), index=pd.Index(list(rows), dtype=object))


def _weighted(draws: np.ndarray, weights: np.ndarray) -> dict[str, float]:
    mean = weights @ draws
    percentiles = {
        f"{q}%": float(np.percentile(draws, q, weights=weights, method="inverted_cdf")) for q in (16, 50, 84)
    }
    return {"mean": mean, "sd": np.sqrt(weights @ (draws - mean) ** 2), **percentiles, "ess": 1 / (weights @ weights)}
