"""Values that only the host uses, such as ids, carried through JAX's transformations without causing a compilation.

A static field won't do. If its values differ, each new catalogue is compiled anew. If they all count as equal, a
compiled function returns the value that it was first traced with. So the value stays on the host, and what passes
through JAX is a ticket: an array of pseudo-random numbers, by which the value is found again.
"""

import math
import weakref
from typing import Any

import jax
import numpy as np

from jaxcluster._identity import digest

_KEY_LENGTH = 16  # numbers at the start of a ticket, by which it is looked up


class _Entry:
    """A value and its ticket."""

    def __init__(self, value: Any, ticket: np.ndarray, has_code: bool) -> None:
        self.value = value
        self.ticket = ticket
        self.has_code = has_code


# An entry lasts only while an `Opaque` or a tree's structure refers to it.
_ENTRIES: weakref.WeakValueDictionary[bytes, _Entry] = weakref.WeakValueDictionary()


class _Holder:
    """Keeps an entry alive while its tree is flat. All holders are equal, so none causes a compilation."""

    def __init__(self, entry: _Entry | None, ticket: Any) -> None:
        self.entry = entry
        # Weakly, or JAX's caches would hold on to a device's array.
        self.ticket = weakref.ref(ticket) if entry is not None else lambda: None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Holder)

    def __hash__(self) -> int:
        return 0


@jax.tree_util.register_pytree_node_class
class Opaque:
    """A value in a pytree that JAX never sees. Put it in an ordinary field, not a static one.

    Args:
        value: Anything, which is not to be changed afterwards. None stands for a value that is not known.
        rows: The length of the ticket. If it is that of the tree's other leaves, `vmap` can map over them all.
        has_code: Whether the value holds a user's function. It is then left out of a pickle.
    """

    def __init__(self, value: Any, rows: int = 1, has_code: bool = False) -> None:
        ticket = _ticket_for(value, rows)
        entry = _ENTRIES.setdefault(_key(ticket), _Entry(value, ticket, has_code))
        self._entry: _Entry | None = entry
        self._ticket: Any = entry.ticket

    @property
    def value(self) -> Any:
        """The value; or None while the ticket is traced, and once it has been spoiled, as by taking a gradient."""
        return None if self._entry is None else self._entry.value

    def tree_flatten(self) -> tuple[tuple[Any], _Holder]:
        return (self._ticket,), _Holder(self._entry, self._ticket)

    @classmethod
    def tree_unflatten(cls, holder: _Holder, leaves: tuple[Any]) -> "Opaque":
        opaque = object.__new__(cls)
        (opaque._ticket,) = leaves
        unchanged = opaque._ticket is holder.ticket() and opaque._ticket is not None
        opaque._entry = holder.entry if unchanged else _entry_for(opaque._ticket, holder.entry)
        return opaque

    def __deepcopy__(self, memo: dict[int, Any]) -> "Opaque":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        if self._entry is None:
            return _without_value, (self._ticket,)
        return Opaque, (None if self._entry.has_code else self.value, len(self._entry.ticket))

    def __repr__(self) -> str:
        return f"Opaque({type(self.value).__name__})"


def _without_value(ticket: Any) -> Opaque:
    return Opaque.tree_unflatten(_Holder(None, None), (ticket,))


def _ticket_for(value: Any, rows: int) -> np.ndarray:
    """Equal values get equal tickets in every process. They are floats, so that `jax.grad` accepts the tree."""
    content = digest(value, describe=_tell_apart)
    rng = np.random.default_rng([int(content, 16), rows])
    ticket = rng.random((rows, math.ceil(_KEY_LENGTH / rows)), dtype=np.float32)
    ticket.flags.writeable = False
    return ticket


def _tell_apart(thing: Any) -> str:
    """A string for what `digest` can't look into. An address is unique for as long as the entry holds the object."""
    if isinstance(thing, Opaque):
        return "unknown" if thing._entry is None else _key(thing._entry.ticket).hex()
    return f"object at {id(thing)}"


def _key(ticket: np.ndarray) -> bytes:
    return ticket.ravel()[:_KEY_LENGTH].astype(np.float32).tobytes()


def _entry_for(leaf: Any, former: _Entry | None) -> _Entry | None:
    """The entry that a leaf is the ticket of. `former` is that of the tree whose structure the leaf was put in."""
    if not _is_readable(leaf):
        return None
    ticket = np.asarray(leaf)
    entry = _ENTRIES.get(_key(ticket))
    if entry is not None and np.array_equal(ticket, entry.ticket):
        return entry
    if former is not None and _has_same_order(ticket, former.ticket):
        return former
    return None


def _is_readable(leaf: Any) -> bool:
    if isinstance(leaf, jax.core.Tracer) or not isinstance(leaf, np.ndarray | jax.Array):
        return False
    if isinstance(leaf, jax.Array) and not (leaf.is_fully_addressable or leaf.is_fully_replicated):
        return False
    return jax.dtypes.issubdtype(leaf.dtype, np.floating)


def _has_same_order(ticket: np.ndarray, original: np.ndarray) -> bool:
    """True after a cast, a shift or a scaling of every leaf. False if rows were moved, or came from another tree."""
    if ticket.shape != original.shape:
        return False
    rising = ticket.ravel()[np.argsort(original, axis=None)]
    return bool((rising[1:] >= rising[:-1]).all() and rising[-1] > rising[0])


UNKNOWN = Opaque(None)
