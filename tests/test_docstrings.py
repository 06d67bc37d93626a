"""`help()` is enough: every public function describes each of its arguments, and its result."""

import inspect
import re

import pytest
from numpyro.distributions import Distribution

import jaxcluster as jc

PACKAGES = [jc, *(getattr(jc, name) for name in jc.__all__ if inspect.ismodule(getattr(jc, name)))]
MAIN = ("fit", "predict", "simulate")


def public():
    for package in PACKAGES:
        for name in package.__all__:
            thing = getattr(package, name)
            if not callable(thing) or (inspect.isclass(thing) and issubclass(thing, Exception)):
                continue
            label = f"{package.__name__}.{name}"
            yield label, thing
            for member in dir(thing) if inspect.isclass(thing) else ():
                method = getattr(thing, member, None)
                is_ours = (getattr(method, "__module__", None) or "").startswith("jaxcluster")
                is_numpyros = issubclass(thing, Distribution) and hasattr(Distribution, member)
                if not member.startswith("_") and callable(method) and is_ours and not is_numpyros:
                    yield f"{label}.{member}", method


def described(docstring):
    """The names that open an entry of a section on arguments."""
    names = set()
    for section in re.findall(r"^(?:Args|Keyword Args|Attributes):\n((?:(?: .*)?\n)*)", docstring + "\n", re.MULTILINE):
        for entry in re.findall(r"^    ([*\w]+(?:, [*\w]+)*):", section, re.MULTILINE):
            names.update(name.lstrip("*") for name in entry.split(", "))
    return names


def faults(label, thing):
    docstring = inspect.getdoc(thing) or ""
    if not docstring:
        yield "has no docstring"
    signature = inspect.signature(thing)
    names = {name for name in signature.parameters if not name.startswith("_")} - {"self", "validate_args"}
    if lacking := names - described(docstring):
        yield f"doesn't describe {', '.join(sorted(lacking))}"
    if not inspect.isclass(thing) and signature.return_annotation is not None and "\nReturns:\n" not in docstring:
        yield "doesn't describe its result"
    if label.count(".") == 2 and label.endswith(tuple(f".{name}" for name in MAIN)) and "Example" not in docstring:
        yield "has no example"


def test_every_argument_and_result_is_described():
    found = [f"{label} {fault}" for label, thing in public() for fault in faults(label, thing)]
    assert not found, "\n".join(found)


def test_the_check_sees_what_is_missing():
    def vague(mass, age):
        """Of `age`.

        Args:
            mass: In solar masses.
        """

    assert list(faults("jaxcluster.imf.fit", vague)) == [
        "doesn't describe age",
        "doesn't describe its result",
        "has no example",
    ]


@pytest.mark.parametrize("method", [jc.demographics, jc.populations, jc.sfh, jc.brightest, jc.imf])
def test_a_fit_names_its_samplers_options(method):
    parameters = inspect.signature(method.fit).parameters
    assert {"chains", "draws", "checkpoint", "prior_only"} <= set(parameters)
    assert all(parameter.kind != parameter.VAR_KEYWORD for parameter in parameters.values())
    with pytest.raises(TypeError, match=r"no option drawz.*draws"):
        method.fit(0, None, drawz=10)
