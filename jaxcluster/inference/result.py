"""A fit's draws, and their file format."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxcluster._notebook import table_html
from jaxcluster._util import replacing
from jaxcluster._version import __version__

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FORMAT_VERSION = 2
_TAIL = {"method": "tail", "prob": (0.05, 0.95)}
_GROUPS = {"posterior": "samples", "log_likelihood": "log_likelihood", "sample_stats": "sample_stats"}
_WEIGHTED_GROUPS = {"particles": "particle", "generations": "generation"}  # with their dimensions; since version 2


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
        """A row for each parameter: mean, sd, percentiles, effective sample sizes and rank-normalised R-hat.

        A fit with `particles` is summarised from those and their weights. It has Kish's `ess`, and no R-hat.
        Parameters that only some draws have, such as a mixture's components, are left out.
        """
        import pandas as pd

        if self.particles:
            weights, values = self.particles["particle_weight"], {name: self.particles[name] for name in self.samples}
            return pd.DataFrame.from_dict({n: _weighted(x, weights) for n, x in scalars(values, 1)}, orient="index")

        from jaxcluster.inference._arviz import arviz

        rows = {}
        for name, draws in scalars(self._whole(), 2):
            discrete = name in self.samples and self.samples[name].dtype.kind in "iub"
            rows[name] = {"mean": draws.mean(), "sd": draws.std()}
            rows[name] |= {f"{q}%": np.percentile(draws, q) for q in (16, 50, 84)}
            rows[name] |= dict.fromkeys(("ess_bulk", "ess_tail", "r_hat"), np.nan)
            if np.ptp(draws) > 0 and draws.shape[1] >= 4:
                data = _dataset({"x": draws})
                with np.errstate(all="ignore"):
                    rows[name]["ess_bulk"] = float(arviz().ess(data, method="bulk")["x"])
                    # A count's tails may be one value, for which the statistics of tails are not defined.
                    tail = arviz().ess(data, method="bulk") if discrete else arviz().ess(data, **_TAIL)
                    rows[name]["ess_tail"] = float(tail["x"])
                    if len(draws) > 1:
                        rows[name]["r_hat"] = float(arviz().rhat(data, method="z_scale" if discrete else "rank")["x"])
        return pd.DataFrame.from_dict(rows, orient="index")

    def _whole(self) -> dict[str, np.ndarray]:
        return {name: values for name, values in self.samples.items() if not np.isnan(values).any()}

    def mode_summary(self) -> "pd.DataFrame":
        """`modes` as a table, with a column for each mode."""
        import pandas as pd

        return pd.DataFrame.from_dict(dict(scalars(self.modes, 1)), orient="index")

    def generation_summary(self) -> "pd.DataFrame":
        """A row for each generation of an ABC fit: its tolerances, its cost, its acceptance and its `ess`."""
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
        """A corner plot of the named rows of `summary()`, by default of every scalar parameter.

        Args:
            labels: For the axes, by name. The built-in methods' parameters have their own, with units.
            axes: A square of them that fills its figure, with a row for each name. By default a new figure.
        """
        import corner

        draws = {name: values.ravel() for name, values in scalars(self._whole(), 2) if np.ptp(values) > 0}
        names = names or [name for name in draws if "[" not in name] or list(draws)
        if unknown := [name for name in names if name not in draws]:
            raise ValueError(f"This fit has no free parameter {', '.join(unknown)}. It has {', '.join(draws)}.")
        if axes is not None and np.shape(np.array(axes, dtype=object)) != (len(names), len(names)):
            raise ValueError(f"axes needs {len(names)} rows and columns, one for each of {', '.join(names)}.")
        known = {**self.settings.get("labels", {}), **(labels or {})}

        def label(name: str) -> str:
            base, bracket, index = name.partition("[")
            return known.get(name, f"{known[base]} {bracket}{index}" if base in known else name)

        figure = corner.corner(
            np.column_stack([draws[name] for name in names]),
            fig=None if axes is None else axes[0][0].figure,
            labels=[label(name) for name in names],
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

    def to_arviz(self) -> Any:
        """The fit as ArviZ's InferenceData (before 1.0) or DataTree."""
        from jaxcluster.inference._arviz import assemble

        return assemble({name: group for name, group in self._groups().items() if group})

    def _groups(self) -> dict[str, "xr.Dataset"]:
        return {group: _dataset(getattr(self, attribute)) for group, attribute in _GROUPS.items()}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a netCDF file, which `load_fit` and ArviZ both open. It replaces an old file only once whole."""
        import xarray as xr

        weighted = {g: _dataset(getattr(self, g), (axis,)) for g, axis in _WEIGHTED_GROUPS.items() if getattr(self, g)}
        tree = xr.DataTree.from_dict({**self._groups(), "modes": _dataset(self.modes, ("mode",)), **weighted})
        tree.attrs = {
            "jaxcluster_format": "fit",
            "format_version": FORMAT_VERSION if weighted else 1,  # the oldest that holds it all
            "warnings": json.dumps(self.warnings),
            "settings": json.dumps(self.settings),
        }
        with replacing(path) as temporary:
            # Checksums turn damage into an error, where it would be a wrong number.
            checks = {g.path: {n: {"fletcher32": True} for n, x in g.data_vars.items() if x.size} for g in tree.subtree}
            tree.to_netcdf(temporary, engine="h5netcdf", encoding=checks)


def load_fit(path: str | os.PathLike[str]) -> Fit:
    """Read a file written by `Fit.save`, in this release or an earlier one."""
    import xarray as xr

    if not Path(path).is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    try:
        with xr.open_datatree(path, engine="h5netcdf", phony_dims="access") as opened:
            tree = opened.load()
    except (OSError, KeyError, RuntimeError, ValueError) as error:
        raise ValueError(f"{path} is not a netCDF file, or is damaged: {error}") from error
    if tree.attrs.get("jaxcluster_format") != "fit":
        raise ValueError(f"{path} was not written by Fit.save.")
    if (found := tree.attrs["format_version"]) > FORMAT_VERSION:
        raise ValueError(f"{path} has format version {found}, from a later release. Upgrade jaxcluster.")
    arrays = {
        attribute: {str(name): values.to_numpy() for name, values in tree[group].to_dataset().items()}
        for group, attribute in (_GROUPS | {g: g for g in ("modes", *_WEIGHTED_GROUPS)}).items()
        if group not in _WEIGHTED_GROUPS or group in tree
    }
    return Fit(
        **arrays,
        warnings=tuple(json.loads(tree.attrs["warnings"])),
        settings=json.loads(tree.attrs["settings"]),
    )


def versions() -> dict[str, str]:
    """Of the packages that a result depends on."""
    return {"jaxcluster": __version__, **{name: version(name) for name in ("jax", "numpyro")}}


def _weighted(draws: np.ndarray, weights: np.ndarray) -> dict[str, float]:
    mean = weights @ draws
    percentiles = {
        f"{q}%": float(np.percentile(draws, q, weights=weights, method="inverted_cdf")) for q in (16, 50, 84)
    }
    return {"mean": mean, "sd": np.sqrt(weights @ (draws - mean) ** 2), **percentiles, "ess": 1 / (weights @ weights)}


def scalars(arrays: dict[str, np.ndarray], leading: int) -> Iterator[tuple[str, np.ndarray]]:
    """Each element of each parameter, named as in `a_v_density[2]`."""
    for name, values in arrays.items():
        for index in np.ndindex(values.shape[leading:]):
            yield name + (str(list(index)) if index else ""), values[(..., *index)].astype(float)


def _dataset(arrays: dict[str, np.ndarray], leading: tuple[str, ...] = ("chain", "draw")) -> "xr.Dataset":
    import xarray as xr

    data = xr.Dataset(
        {
            name: ((*leading, *(f"{name}_dim_{k}" for k in range(values.ndim - len(leading)))), values)
            for name, values in arrays.items()
        }
    )
    return data.assign_coords({dimension: np.arange(size) for dimension, size in data.sizes.items()})
