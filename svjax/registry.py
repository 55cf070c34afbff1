"""Classes and functions by name."""

from collections.abc import Iterator, Mapping
from importlib import import_module
from typing import TypeVar

Member = TypeVar("Member")


class Registry(Mapping[str, Member]):
    """Each is imported on first use, so the command line can list the names without JAX.

    Args:
        package: The package that holds them.
        homes: For each name, "module.name" within it.
    """

    def __init__(self, package: str, homes: Mapping[str, str]) -> None:
        self._package, self._homes = package, dict(homes)
        self._members: dict[str, Member] = {}

    def __getitem__(self, name: str) -> Member:
        if name not in self._members:
            module, _, member = self._homes[name].rpartition(".")
            self._members[name] = getattr(import_module(f"{self._package}.{module}"), member)
        return self._members[name]

    def __contains__(self, name: object) -> bool:
        return name in self._homes

    def __iter__(self) -> Iterator[str]:
        return iter(self._homes)

    def __len__(self) -> int:
        return len(self._homes)


MODEL, ERRORS, ESTIMATOR = "model", "errors", "estimator"
USERS_CLASSES: dict[str, dict[str, type]] = {MODEL: {}, ERRORS: {}, ESTIMATOR: {}}
"""What `svjax.register` was given, by kind and then by name."""


def is_ours(found: type) -> bool:
    """Whether the package itself defines this class."""
    return found.__module__.startswith("svjax.")
