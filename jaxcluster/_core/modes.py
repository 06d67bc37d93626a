"""A grid's smooth errors as a parameter of a fit: `modes`, which has a prior for each."""

from collections.abc import Sequence
from typing import Any

import numpyro.distributions as dist

from jaxcluster._core.parameters import Parameter
from jaxcluster.inference import Fit

MODES = Parameter("modes", dist.Normal(0.0, 1.0), "Model error")


def recorded(names: Sequence[str], labels: dict[str, str]) -> dict[str, Any]:
    """What a fit's settings gain if it has modes: their `mode_names`, and a label for each beside `labels`."""
    if not names:
        return {}
    own = {f"modes[{k}]": f"{MODES.label}: {name.replace('_', ' ')}" for k, name in enumerate(names)}
    return {"mode_names": list(names), "labels": labels | own}


def sections(fit: Fit) -> list[str]:
    """For a summary: what its rows of modes are, if it has any."""
    if "modes" not in fit.samples:
        return []
    names = ", ".join(f"modes[{k}] {name}" for k, name in enumerate(fit.settings.get("mode_names", ())))
    return [f"The stellar models' smooth errors, in standard deviations: {names}"]
