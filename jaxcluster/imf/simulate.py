"""Mock clusters."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from jaxcluster._util import Key, as_key
from jaxcluster.imf.effects import Effects, observe
from jaxcluster.imf.model import Simulator


class Mock(NamedTuple):
    """One cluster, in solar masses.

    Attributes:
        masses: Of the stars that are catalogued, as they were measured.
        initial: Of all the stars that were born.
    """

    masses: Float[np.ndarray, " observed"]
    initial: Float[np.ndarray, " born"]


def simulate(key: Key, model: Simulator, effects: Effects = ()) -> Mock:
    """Form one cluster, and observe it. Under `jit` or `vmap`, use `model.sample` and `observe` instead.

    Args:
        key: A JAX random key, or a whole number.
        model: Such as `Kroupa(n_stars=1000)` or `PreferentialAttachment(0.25, 0.3, 1.0, total_mass=400)`.
        effects: What lies between the stars' birth and the catalogue, in order.

    Returns:
        The catalogue's masses and the birth masses, without padding.

    Example:
        ```python
        mock = imf.simulate(0, imf.Kroupa(total_mass=500), [imf.Ramp(0.1, 0.3), imf.LognormalErrors(0.1)])
        ```
    """
    if not isinstance(model, Simulator):
        raise TypeError(f"simulate takes a random key and then a model, such as Kroupa(n_stars=1000): not {model!r}.")
    birth_key, survey_key = jax.random.split(as_key(key))
    padded = model.sample(birth_key)
    born, seen = jax.device_get((padded, observe(survey_key, padded, effects)))
    return Mock(seen[seen > 0], born[born > 0])
