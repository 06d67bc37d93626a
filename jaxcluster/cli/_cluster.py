"""From one cluster's stars and the flags of `jaxcluster populations` to what is fitted."""

import argparse
from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import PRNGKeyArray

from jaxcluster import populations as pop
from jaxcluster._core.parameters import listed_shape
from jaxcluster.cli import _stars
from jaxcluster.photometry import Photometry
from jaxcluster.populations.model import PER_POPULATION
from jaxcluster.populations.problem import ClusterProblem
from jaxcluster.populations.report import Posed
from jaxcluster.populations.survey.catalogue import FEWEST_STARS
from jaxcluster.populations.survey.likelihood import DEFAULT_MODEL
from jaxcluster.populations.survey.problem import SurveyProblem

_ROUNDING = 1e-4  # mag, so that the faintest star passes a cut in float32


def check_flags(args: argparse.Namespace) -> None:
    """Refuse those that contradict each other."""
    if args.binaries and args.no_binaries:
        raise ValueError("Give --binaries or --no-binaries, not both.")
    if args.jobs is not None and args.by is None:
        raise ValueError("--jobs shares the clusters of --by among processes. Add that flag.")
    if args.near is not None and not args.find_members:
        raise ValueError("--near says where --find-members is to look. Add that flag.")
    if args.find_members and args.membership is not None:
        raise ValueError("--find-members gives each star its probability, so leave --membership out.")


def is_exact(args: argparse.Namespace, priors: Mapping[str, Any]) -> bool:
    """Whether the fit needs a `Likelihood`, as any of several populations does."""
    has_lists = any(listed_shape(priors.get(name)) for name in (*PER_POPULATION, "fractions"))
    return bool(args.exact or args.split or has_lists or (args.populations or 1) > 1)


def pose(stars: Photometry, args: argparse.Namespace, priors: Mapping[str, Any], key: PRNGKeyArray) -> Posed:
    """Find the members if that is asked for, and prepare the likelihood."""
    found = None
    if args.find_members:
        found = pop.find_members(stars, near=None if args.near is None else tuple(args.near), key=key)
    is_handful = len(stars) < FEWEST_STARS and args.by is None  # too few to find a limit and strays from
    if is_exact(args, priors) or is_handful:
        return _exact(stars, args, priors, found)

    survey = pop.Survey(
        stars,
        args.stellar_model or DEFAULT_MODEL,
        membership=found or args.membership,
        field=_stars.read_field(args, stars.bands),
        cut=args.cut,
        cut_band=args.cut_band,
        binaries=not args.no_binaries,
        parallaxes=not args.no_parallaxes,
        parallax_zero_point=args.parallax_zero_point,
        min_error=args.min_error,
        law=args.law,
        calibrated=not args.uncalibrated,
    )
    problem = SurveyProblem.pose_survey(survey, priors, compare=not args.no_systematics)
    return Posed(stars, survey, problem, "\n".join(survey._notes()), found)


def _exact(stars: Photometry, args: argparse.Namespace, priors: Mapping[str, Any], found: Any) -> Posed:
    """The catalogue is taken as complete down to the cut."""
    if found is not None:
        raise ValueError("--find-members is for one population. Fit that first, and then the members in its stars.csv.")
    band = _stars.cut_band(stars, args)
    faintest = float(np.nanmax(stars.mag[:, stars.bands.index(band)])) + _ROUNDING
    phot, cut, note = _stars.apply_cut(stars, band, faintest if args.cut is None else args.cut)
    like = pop.Likelihood(
        _stars.grid_for(phot, args),
        phot,
        binaries=args.binaries,
        membership=args.membership,
        completeness=cut,
        field=_stars.read_field(args, phot.bands),
        min_error=args.min_error,
        parallaxes=not args.no_parallaxes,
        parallax_zero_point=args.parallax_zero_point,
    )
    return Posed(phot, like, ClusterProblem.pose(like, priors, args.populations, args.split), note)
