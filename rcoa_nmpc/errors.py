"""The exceptions that the package raises on purpose."""

BAD_INPUT = 2  #: the exit status of a command or a node that refuses its input


class RcoaError(Exception):
    """Base of every error that this package raises on purpose."""


class InputError(RcoaError, ValueError):
    """A file, argument or message is unusable. The message names the cause."""
