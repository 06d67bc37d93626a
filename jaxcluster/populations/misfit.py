"""Signs that a fitted isochrone is the wrong one, however well an error floor or the field has absorbed the misses.

Each warning starts with a phrase that stays the same, and a colon.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.special import ndtri, pdtr, pdtrc

from jaxcluster._resolved.diagram import Diagram
from jaxcluster.populations.expected import Expected, Forecast, ordinary_members
from jaxcluster.populations.model import Cluster
from jaxcluster.populations.residuals import trend

if TYPE_CHECKING:
    import pandas as pd

COLOUR_TREND = "The isochrone misses the colours"
BRIGHT_STARS_REJECTED = "The isochrone misses the brightest stars"
GIANTS_REJECTED = "The isochrone misses the giants"
STARS_ABSENT = "The isochrone predicts stars that are absent"

_CHANCE = 1e-3  # below which a difference is significant
_MATTERS = 0.06  # mag: twice the offset in colour that calibrated models leave in well-fitted clusters
_BRIGHTEST = (3, 5, 10, 20)  # the numbers of stars that are tried as "the brightest"
_FEWEST_REJECTED = 3
_REJECTED_CHANCE = 0.01  # that so many are field stars; less strict, since the field's density is overrated
_MOST_PRESENT = 1 / 3  # of the predicted stars, for them to count as absent
_FEWEST_STARS = 10
# Giants are told from the catalogue alone, by their place beside its bluest stars.
_BLUEST_SHARE = 0.1
_GIANT_REDDER = 0.4  # mag
_GIANT_FAINTER = 0.5  # mag


def misfit(like: Any, cluster: Cluster, stars: "pd.DataFrame") -> Iterator[str]:
    """Warnings that the cluster's isochrone doesn't describe the stars. There are none for a catalogue with no colour.

    Args:
        like: The stars: a `Likelihood` or a `Survey`.
        cluster: The best model.
        stars: The table from `classify`.
    """
    if not Diagram.is_possible(like.bands):
        return
    diagram = Diagram(like.bands)
    mag = like._photometry()[0]
    model = Forecast(like)(cluster)
    if not model.seen.any():
        return
    weight = ordinary_members(like, stars, model)
    yield from _colour_trend(diagram, model, mag, weight)

    prior = np.asarray(stars.get("p_prior", getattr(like, "membership", 1.0)))
    member = stars["p_member"].to_numpy()
    colour, magnitude = diagram.project(mag)
    likely = np.isfinite(colour + magnitude) & (np.maximum(prior, member) > 0.5) & np.asarray(like.explained)
    if likely.sum() < _FEWEST_STARS:
        return
    rows = np.flatnonzero(likely)[np.argsort(magnitude[likely])]
    candidates = _Candidates(colour[rows], magnitude[rows], member[rows] < 0.5, weight[rows] < 0.5)
    yield from _brightest_rejected(candidates)
    yield from _giants_rejected(candidates)
    if getattr(like, "normalise", True):
        yield from _absent(candidates, diagram, model, weight.sum())


def _colour_trend(diagram: Diagram, model: Expected, mag: np.ndarray, weight: np.ndarray) -> Iterator[str]:
    """At some magnitude the members' colours differ from the predicted ones, significantly and by much."""
    found = trend(diagram, model, mag, weight)
    if not len(found.offset):
        return
    significant = np.abs(found.significance) > -ndtri(_CHANCE / (2 * len(found.offset)))
    size = np.where(significant, np.abs(found.offset), 0.0)
    if size.max() > _MATTERS:
        worst = size.argmax()
        colour, band = diagram.short_labels
        yield (
            f"{COLOUR_TREND}: the {found.members[worst]:.0f} members near {band} = {found.magnitude[worst]:.1f} are "
            f"{size[worst]:.2f} mag {'redder' if found.offset[worst] > 0 else 'bluer'} in {colour} than the fit "
            "predicts. An error floor or a scatter in A_V only hides that, so the errors are too small. "
            "Look at plot_cmd, and check the priors and the bands."
        )


class _Candidates(NamedTuple):
    """The stars that are likely members before or after the fit, from the brightest."""

    colour: np.ndarray
    magnitude: np.ndarray
    field: np.ndarray  # whether the fit takes each for a field star
    rejected: np.ndarray  # or for that or a blue straggler

    def giant_corner(self) -> tuple[float, float]:
        """Giants are redder than this colour, and brighter than this magnitude."""
        on_sequence = self if self.rejected.mean() > 0.5 else _Candidates(*(x[~self.rejected] for x in self))
        bluest = np.argsort(on_sequence.colour)[: max(round(_BLUEST_SHARE * len(on_sequence.colour)), 3)]
        colour, magnitude = np.median(on_sequence.colour[bluest]), np.median(on_sequence.magnitude[bluest])
        return float(colour + _GIANT_REDDER), float(magnitude + _GIANT_FAINTER)

    def field_per_magnitude(self, below: float) -> float:
        """Of the stars that come next: from a magnitude halfway to the faintest, where the field is still thin."""
        span = max((self.magnitude[-1] - below) / 2, 1e-3)
        following = (self.magnitude > below) & (self.magnitude <= below + span)
        return (self.field[following].sum() + 0.5) / span


def _too_many(rejected: np.ndarray, expected: float) -> bool:
    """Whether most of some stars are rejected, and more than the field stars that are expected among them."""
    count = rejected.sum()
    return count >= _FEWEST_REJECTED and count > len(rejected) / 2 and pdtrc(count - 1, expected) < _REJECTED_CHANCE


def _brightest_rejected(stars: _Candidates) -> Iterator[str]:
    for count in reversed(_BRIGHTEST):
        if count > len(stars.magnitude) / 3:
            continue
        faintest = stars.magnitude[count - 1]
        expected = stars.field_per_magnitude(faintest) * (faintest - stars.magnitude[0])
        if _too_many(stars.rejected[:count], expected):
            stragglers = stars.rejected[:count].sum() > stars.field[:count].sum()
            what = "blue stragglers or field stars" if stragglers else "field stars"
            yield (
                f"{BRIGHT_STARS_REJECTED}: {stars.rejected[:count].sum()} of the {count} brightest are taken for "
                f"{what}. If they are ordinary members, the age is wrong. Look at plot_cmd."
            )
            return


def _giants_rejected(stars: _Candidates) -> Iterator[str]:
    bluest, faintest = stars.giant_corner()
    giant = (stars.colour > bluest) & (stars.magnitude < faintest)
    if not giant.any():
        return
    expected = stars.field_per_magnitude(faintest) * (faintest - stars.magnitude[giant][0])
    if _too_many(stars.field[giant], expected):
        yield (
            f"{GIANTS_REJECTED}: {stars.field[giant].sum()} of the {giant.sum()} bright red stars are taken for field "
            "stars. If they are members, the age is wrong. Look at plot_cmd."
        )


def _absent(stars: _Candidates, diagram: Diagram, model: Expected, members: float) -> Iterator[str]:
    """The model has many giants, or many stars above some magnitude, where the catalogue has few of any kind."""
    colour, magnitude = diagram.project(model.mag)
    counts = members * model.seen / model.seen.sum()
    bluest, faintest = stars.giant_corner()
    giants = int(np.sum((stars.colour > bluest) & (stars.magnitude < faintest)))
    regions = [("giants", counts[(colour > bluest) & (magnitude < faintest)].sum(), giants)]
    for count in (0, *_BRIGHTEST):
        if count < len(stars.magnitude):
            limit = stars.magnitude[count]
            name = f"stars brighter than {diagram.short_labels[1]} = {limit:.1f}"
            regions.append((name, counts[magnitude < limit].sum(), count))

    for name, expected, observed in regions:
        if observed < _MOST_PRESENT * expected and pdtr(observed, expected) < _CHANCE / len(regions):
            yield (
                f"{STARS_ABSENT}: it expects {expected:.0f} {name}, and the catalogue has {observed}. Either the age "
                "is wrong, or the catalogue lacks bright stars, as by saturation. Look at plot_cmd."
            )
            return
