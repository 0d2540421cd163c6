"""The errors that a user can mend."""


class InputError(ValueError):
    """Bad input. The message is one line that names the file, the field and the cause."""


def check_type(name: str, value: object, expected: type) -> None:
    """For the public interface, where the wrong object would otherwise fail far from its cause."""
    if not isinstance(value, expected):
        raise InputError(f"{name}: expected a mrsistream.{expected.__name__}, got {type(value).__name__}")
