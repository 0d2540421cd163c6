"""The errors that a user can mend."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Bad input. The message is one line that names the file, the field and the cause."""


def check_type(name: str, value: object, expected: type, example: str = "") -> None:
    """For the public interface, where the wrong object would otherwise fail far from its cause."""
    if not isinstance(value, expected):
        wanted = example or f"a mrsistream.{expected.__name__}"
        raise InputError(f"{name}: expected {wanted}, got {type(value).__name__}")


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Put the name of `source` before the message of any InputError from the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
