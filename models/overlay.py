"""Changes to a built model that can be taken back for a while.

Conduct and zones change the market that is cleared. Beneath them lies the first best: the truthful,
nodal market, with the same variables.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class Overlay:
    def __init__(self) -> None:
        self._changes: list[tuple[Any, str, Any, Any]] = []
        self._lifted = False

    def __bool__(self) -> bool:
        """Whether it changes the model now."""
        return bool(self._changes) and not self._lifted

    def set(self, owner: Any, name: str, value: Any) -> None:
        self.lay(owner, name, getattr(owner, name), value)

    def lay(self, owner: Any, name: str, beneath: Any, value: Any) -> None:
        """Set an attribute, which has another value `beneath` the overlay."""
        self._changes.append((owner, name, beneath, value))
        _assign(owner, name, value)

    @contextmanager
    def lifted(self) -> Iterator[None]:
        changes, before, self._lifted = self._changes if self else [], self._lifted, True
        try:
            for owner, name, beneath, _ in reversed(changes):
                _assign(owner, name, beneath)
            yield
        finally:
            for owner, name, _, value in changes:
                _assign(owner, name, value)
            self._lifted = before


def _assign(owner: Any, name: str, value: Any) -> None:
    if name == "active":
        (owner.activate if value else owner.deactivate)()
    elif name == "fixed":
        for variable in owner.values():
            variable.fixed = value
            if value:
                variable.set_value(0.0, skip_validation=True)
    else:
        setattr(owner, name, value)
