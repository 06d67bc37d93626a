"""Priors as a settings file or the command line writes them: `0.3`, `"Normal(0, 0.1)"`, or a list of those.

The text is parsed, and never run.
"""

import ast
import math
from typing import Any

import numpy as np

from jaxcluster._core.records import distribution_named

_EXAMPLES = 'a number, a distribution such as "Uniform(0, 1)" or "TruncatedNormal(0, 0.1, low=0)", or a list of those'


def parse_prior(name: str, written: Any) -> Any:
    """The NumPyro distribution, the number or the list that this value of a settings file stands for."""
    try:
        return _from_value(written)
    except (ValueError, TypeError, SyntaxError, AssertionError, RecursionError) as error:
        reason = "" if isinstance(error, SyntaxError) else f" {error}"
        raise ValueError(f"The prior for {name}, {written!r}, can't be read.{reason} Give {_EXAMPLES}.") from None


def _from_value(written: Any) -> Any:
    if isinstance(written, str):
        return _from_expression(ast.parse(written.strip(), mode="eval").body)
    if isinstance(written, list):
        return [_from_value(element) for element in written]
    if isinstance(written, dict) and "distribution" in written:  # as in a fit's record of its priors
        arguments = {key: _from_value(value) for key, value in written.items() if key != "distribution"}
        return _distribution(written["distribution"], [], arguments)
    if isinstance(written, int | float) and not isinstance(written, bool):
        return float(written)
    raise ValueError("It is no number.")


def _from_expression(node: ast.expr) -> Any:
    match node:
        case ast.Constant(value=int() | float() as number):
            return _from_value(number)
        case ast.Name(id="inf"):
            return math.inf
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return -_from_expression(operand)
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            return _from_expression(operand)
        case ast.List(elts=elements):
            return [_from_expression(element) for element in elements]
        case ast.Call(func=ast.Name(id=name), args=positional, keywords=keywords):
            named = {str(keyword.arg): _from_expression(keyword.value) for keyword in keywords}
            return _distribution(name, [_from_expression(argument) for argument in positional], named)
    raise ValueError(f"{ast.unparse(node)} is neither a number nor a distribution.")


def _distribution(name: str, positional: list[Any], named: dict[str, Any]) -> Any:
    def as_array(argument: Any) -> Any:
        return np.array(argument, dtype=float) if isinstance(argument, list) else argument

    kind = distribution_named(name)
    if kind is None:
        raise ValueError(f"NumPyro has no distribution {name}.")
    return kind(*map(as_array, positional), **{key: as_array(argument) for key, argument in named.items()})
