"""How often the checks for a wrong isochrone fire, for right and for wrong ages.

    python -m benchmarks populations/misfit [--mocks 200] [--fitted 20]
    python -m benchmarks populations/misfit --members DATA/gaia/members.fits.gz [--fitted 20]

A wrong fit has its log age held 0.7 off, and all else free. The first 12 real clusters of the random order served to
design the checks, and are skipped.
"""

import argparse
import collections
import warnings
from collections.abc import Iterator

import numpy as np
from astropy.table import Table

import jaxcluster as jc
from benchmarks.populations.masses import mock
from jaxcluster import populations as pop
from jaxcluster.populations.misfit import misfit

DESIGN_CLUSTERS = 12
FEWEST_STARS = 60


def phrases(survey: pop.Survey, fit: jc.Fit | pop.Cluster) -> list[str]:
    """How each warning starts: all of a fit's, or those of the isochrone's checks for given parameters."""
    texts = fit.warnings if isinstance(fit, jc.Fit) else misfit(survey, fit, pop.classify(survey, fit))
    return [text.partition(":")[0] for text in texts]


def fitted(survey: pop.Survey, **priors: float) -> jc.Fit:
    return pop.fit(0, survey, priors=priors, systematics=False, progress=False)


def wrong_age(number: int, log_age: float) -> float:
    """Too young and too old by turns, where the grid allows."""
    return log_age + (0.7 if (number % 2 and log_age < 9.4) or log_age < 7.3 else -0.7)


def on_mocks(mocks: int, fits: int) -> Iterator[tuple[str, list[str]]]:
    for number in range(mocks):
        case = mock(number, field_share=0.05 * (number % 2))
        yield f"True parameters, {5 * (number % 2)}% field stars", phrases(case.survey, case.cluster)
    for number in range(fits):
        case = mock(number)
        wrong = fitted(case.survey, log_age=wrong_age(number, float(case.cluster.log_age)))
        yield "Wrong age", phrases(case.survey, wrong)


def on_the_sky(path: str, fits: int) -> Iterator[tuple[str, list[str]]]:
    table = Table.read(path)
    names = np.char.strip(np.asarray(table["Cluster"]).astype(str))
    distinct, counts = np.unique(names, return_counts=True)
    order = np.random.default_rng(5).permutation(distinct[counts >= FEWEST_STARS])
    for number in range(DESIGN_CLUSTERS, DESIGN_CLUSTERS + fits):
        survey = pop.Survey(jc.read_photometry(table[names == order[number]]))
        free = fitted(survey)
        log_age = float(np.median(free.samples["log_age"]))
        wrong = fitted(survey, log_age=wrong_age(number, log_age))
        loss = np.subtract(*(fit.log_likelihood["stars"].sum(axis=-1).mean() for fit in (free, wrong)))
        found = phrases(survey, free), phrases(survey, wrong)
        print(f"{order[number]}: {len(survey)} stars, log age {log_age:.2f}; wrong loses {loss:.0f} in ln L", *found)
        yield from zip(("Free", "Wrong age"), found, strict=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--members")
    parser.add_argument("--mocks", type=int, default=200)
    parser.add_argument("--fitted", type=int, default=20)
    args = parser.parse_args()
    warnings.simplefilter("ignore", jc.JaxclusterWarning)

    results = collections.defaultdict(list)
    for kind, found in on_the_sky(args.members, args.fitted) if args.members else on_mocks(args.mocks, args.fitted):
        results[kind].append(found)
    for kind, each in results.items():
        counts = collections.Counter(phrase for found in each for phrase in found)
        of_isochrone = sum(any(phrase.startswith("The isochrone") for phrase in found) for found in each)
        print(f"{kind}: {sum(map(bool, each))} of {len(each)} warn, {of_isochrone} of the isochrone.", dict(counts))


if __name__ == "__main__":
    main()
