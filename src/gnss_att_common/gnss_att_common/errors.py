"""The one exception that means "the user's input is at fault"."""


class InputError(Exception):
    """Bad input or usage. The message is one line that names the file, the place and the cause."""
