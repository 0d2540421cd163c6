"""The errors that a user can mend."""


class InputError(ValueError):
    """Bad input. The message is one line that names the file, the field and the cause."""
