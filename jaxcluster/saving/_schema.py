"""What a line of the table of saved classes means: how an object is taken apart, and put together again."""

import dataclasses
import inspect
import os
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx

from jaxcluster._opaque import Opaque

# Devices are no part of a file, and a likelihood's inputs have a group of their own. Both take the class's default.
_NOT_SAVED = ("_mesh", "_inputs", "validate_args")
UPGRADE = "It is from a later release, or damaged. Upgrade jaxcluster."


@dataclasses.dataclass(frozen=True)
class Schema:
    """How one class is saved.

    An `equinox.Module` gets its fields set, without its constructor. Anything else is called with them as keywords.

    Attributes:
        tag: Its name in files, which never changes.
        kind: Today's class. Once there is none, a function from the saved fields to what has taken its place.
        fields: Those that the first files with this tag had, between spaces. This never changes either.
        added: Each later field, and its value in files that lack it. A function gets a dict of the other fields,
            those that were dropped included.
        renamed: Today's name for each field that was renamed, or None for one that was dropped.
        getters: How to get any field that is no attribute.
        setters: How to make any field that is not used as it was read, from a dict of all the fields.
    """

    tag: str
    kind: Callable[..., Any]
    fields: str
    added: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    renamed: Mapping[str, str | None] = dataclasses.field(default_factory=dict)
    getters: Mapping[str, Callable[[Any], Any]] = dataclasses.field(default_factory=dict)
    setters: Mapping[str, Callable[[Any], Any]] = dataclasses.field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        """The fields, as they are called today."""
        return list(self._as_today(dict.fromkeys([*self.fields.split(), *self.added])))

    def check(self) -> None:
        """Raise if the class's fields are not those that the table lists."""
        if self._is_module:
            actual = [field.name for field in dataclasses.fields(self.kind)]  # type: ignore[arg-type]
        else:
            actual = list(inspect.signature(self.kind).parameters)
        if differing := set(actual).difference(_NOT_SAVED).symmetric_difference(self.names):
            raise TypeError(
                f"{self.kind.__name__} and its line {self.tag!r} in jaxcluster/saving/_table.py differ in "
                f"{', '.join(sorted(differing))}. List a new field in `added`, and any other change in `renamed`."
            )

    def take_apart(self, thing: Any) -> dict[str, Any]:
        """The fields of `thing`, by name."""
        self.check()
        return _get(thing, self.names, self.getters)

    def put_together(self, saved: Mapping[str, Any], path: str) -> Any:
        """Today's object, from the fields that any release saved in the file `path`."""
        self.check()
        fields = self._as_today(saved)
        if unknown := [name for name in fields if name not in self.names]:
            raise ValueError(f"{path} holds a {self.tag} with {unknown[0]}, which jaxcluster doesn't know. {UPGRADE}")
        added = self._as_today(self.added)
        if lacking := [name for name in self.names if name not in fields and name not in added]:
            raise ValueError(f"{path} is damaged: its {self.tag} lacks {lacking[0]}.")
        for name, value in added.items():
            if name not in fields:
                fields[name] = value({**saved, **fields}) if inspect.isfunction(value) else value
        fields |= {name: make(fields) for name, make in self.setters.items()}

        if not self._is_module:
            return self.kind(**fields)
        thing: Any = object.__new__(self.kind)  # type: ignore[arg-type]
        for field in dataclasses.fields(thing):
            object.__setattr__(thing, field.name, fields.get(field.name, field.default))
        return thing

    @property
    def _is_module(self) -> bool:
        return isinstance(self.kind, type) and issubclass(self.kind, eqx.Module)

    def _as_today(self, fields: Mapping[str, Any]) -> dict[str, Any]:
        return {new: value for old, value in fields.items() if (new := self.renamed.get(old, old)) is not None}


@dataclasses.dataclass(frozen=True)
class Recipe:
    """How one method's likelihood is prepared again from its inputs, which are its constructor's arguments.

    Attributes:
        method: Its name in files, which never changes.
        kind: Today's class.
        attributes: The arguments that it has as attributes, between spaces. It keeps all others in `_inputs`: an
            `Opaque` dict, or an `Opaque` None if they are not known.
        added: Each later argument whose default is not what older files mean, and the value that they do mean.
        getters: How to get any of those attributes that is not saved as it stands. It may give an `Opaque`.
        from_inputs: Gives the fields that older files lack but their inputs imply, from the likelihood and those.
        edition: Of the set-up. A file with inputs is prepared again if its edition is another.
    """

    method: str
    kind: type
    attributes: str
    added: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    getters: Mapping[str, Callable[[Any], Any]] = dataclasses.field(default_factory=dict)
    from_inputs: Callable[[Any, Mapping[str, Any]], Mapping[str, Any]] | None = None
    edition: int = 1

    @property
    def attribute_names(self) -> list[str]:
        return self.attributes.split()

    def inputs_of(self, like: Any) -> dict[str, Any] | None:
        """The arguments that would prepare `like` again, or None if they are not known."""
        others = like._inputs.value if hasattr(like, "_inputs") else {}
        if others is None:
            return None
        return _get(like, self.attribute_names, self.getters) | others

    def with_inputs(self, like: Any, others: Mapping[str, Any]) -> Any:
        """Give a likelihood that was just read its `_inputs`, so that saving it again loses nothing."""
        if hasattr(like, "_inputs"):
            added = {name: value for name, value in self.added.items() if name not in self.attribute_names}
            object.__setattr__(like, "_inputs", Opaque({**added, **others}))
        if self.from_inputs is not None:
            for name, value in self.from_inputs(like, others).items():
                object.__setattr__(like, name, value)
        return like

    def rebuild(self, inputs: Mapping[str, Any], path: str | os.PathLike[str]) -> Any:
        """A new likelihood, from the inputs that any release saved in the file `path`."""
        known = inspect.signature(self.kind).parameters
        if unknown := [name for name in inputs if name not in known]:
            raise ValueError(f"{path} holds the input {unknown[0]}, which jaxcluster doesn't know. {UPGRADE}")
        arguments = {name: x.value if isinstance(x, Opaque) else x for name, x in inputs.items()}
        return self.kind(**{**self.added, **arguments})


def _get(thing: Any, names: list[str], getters: Mapping[str, Callable[[Any], Any]]) -> dict[str, Any]:
    return {name: getters[name](thing) if name in getters else getattr(thing, name) for name in names}
