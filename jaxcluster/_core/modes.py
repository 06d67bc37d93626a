"""A grid's smooth errors as a parameter of a fit: `modes`, which has a prior for each."""

from collections.abc import Sequence
from typing import Any

import numpyro.distributions as dist

from jaxcluster._core.parameters import Parameter

MODES = Parameter("modes", dist.Normal(0.0, 1.0), "Model error")


def recorded(names: Sequence[str], labels: dict[str, str]) -> dict[str, Any]:
    """What a fit's settings gain if it has modes: their `mode_names`, and a label for each beside `labels`."""
    if not names:
        return {}
    own = {f"modes[{k}]": f"{MODES.label}: {name.replace('_', ' ')}" for k, name in enumerate(names)}
    return {"mode_names": list(names), "labels": labels | own}
