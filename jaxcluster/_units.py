"""Numbers that arrive with astropy's units are converted or refused here, and never stripped."""

from contextlib import suppress
from typing import Any

import jax
import numpy as np

DIMENSIONLESS = ""
_USUAL = ("solMass", "yr", "mag", "dex")


def has_unit(value: Any) -> bool:
    """Whether this is a `Quantity` or a table's column with a unit, or a list that holds one."""
    if isinstance(value, list | tuple):
        return any(map(has_unit, value))
    return isinstance(value, np.ndarray) and getattr(value, "unit", None) is not None


def in_unit(value: Any, unit: str, name: str) -> Any:
    """Plain numbers in `unit`. A value without a unit, traced or not, comes back as it is.

    Args:
        value: A number or an array, with or without a unit; or a list or tuple of those, which stays one.
        unit: As astropy writes it, such as "yr", "mag", "solMass / yr" or "dex(yr)"; or `DIMENSIONLESS`.
        name: The argument's, for the error message.
    """
    if not has_unit(value):
        return value
    if isinstance(value, list | tuple):
        converted = [in_unit(element, unit, name) for element in value]
        return converted if isinstance(value, list) else tuple(converted)

    from astropy import units  # here, since it is slow to import

    wanted = units.Unit(unit)
    missing = np.asarray(getattr(value, "mask", False))
    numbers = np.array(getattr(value, "unmasked", value), dtype=float, subok=False)
    # A bare "dex" stands for "dex(yr)" and the like, and a bare 1 for anything.
    bare = [units.dimensionless_unscaled, getattr(wanted, "function_unit", wanted)]
    says_nothing = value.unit in bare
    try:
        if not says_nothing:
            _refuse_lookalikes(value.unit, wanted)
            numbers = value.unit.to(wanted, numbers)
    except (TypeError, ValueError) as error:
        expected = f"in {wanted}" if unit else "a pure number"
        is_ab = wanted == units.mag and value.unit == units.ABmag
        remedy = " Magnitudes are Vega: subtract jaxcluster.stellar.ab_offset(band) from its values." * is_ab
        message = f"{name} is {expected}, and its unit {value.unit} can't be converted to that.{remedy}"
        raise ValueError(message) from error
    if missing.any():
        return np.where(missing, np.nan, numbers)
    return numbers


def usual_unit(values: Any) -> str:
    """For numbers that may be masses, ages or magnitudes: jaxcluster's unit for the first of them that has one."""
    for leaf in filter(has_unit, jax.tree.leaves(values)):
        for unit in _USUAL:
            with suppress(ValueError):
                if str(leaf.unit) and in_unit(leaf, unit, "") is not None:
                    return unit
    return DIMENSIONLESS


def refuse_units(tree: Any, name: str) -> None:
    """For numbers whose meaning is not known here, so that there is no unit to convert them to."""
    for leaf in jax.tree.leaves(tree):
        if has_unit(leaf) and str(leaf.unit):
            raise ValueError(
                f"{name} holds a number with the unit {leaf.unit}, which would be lost. "
                "Give plain numbers, as `quantity.to_value(unit)` makes them."
            )


def _refuse_lookalikes(given: Any, wanted: Any) -> None:
    """astropy equates 1 mag with -0.4 dex and with a ratio of 0.4, which no error or metallicity means."""
    from astropy import units

    def kind(unit: Any) -> str:
        plain = getattr(unit, "function_unit", unit)
        if not plain.is_equivalent(units.mag):
            return "linear"
        return "mag" if "mag" in plain.to_string() else "dex"

    is_log_of_quantity = isinstance(wanted, units.FunctionUnitBase) and kind(given) == "linear"
    if kind(given) != kind(wanted) and not is_log_of_quantity:
        raise ValueError(f"{given} is not {wanted}.")
