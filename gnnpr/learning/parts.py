"""The parts of a training that a user's subclass can replace, and how a config or a model file names one.

Nothing is imported here, so a file can name only what the user has already loaded. It loads no torch.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeVar

from gnnpr.errors import InputError

T = TypeVar("T")
KNOWN: dict[str, Any] = {}


class Part:
    """Once the module of a subclass is imported, a `_target_` can name it."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        KNOWN[f"{cls.__module__}.{cls.__qualname__}"] = cls


def maker_of(config: Mapping[str, Any] | None, base: type[T]) -> Callable[..., T]:
    """The subclass that `config["_target_"]` names, with the other keys as its arguments; without a config, `base`.

    Raises InputError if no such subclass is loaded.
    """
    options = dict(config or {})
    target = options.pop("_target_", None)
    found = KNOWN.get(target, object) if config else base
    if not issubclass(found, base):
        raise InputError(
            f"{target!r} is unknown; import the module that defines it as a subclass of "
            f"{base.__module__}.{base.__name__}."
        )
    return partial(found, **options)
