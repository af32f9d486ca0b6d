"""The exceptions that the package raises on purpose."""


class RcoaError(Exception):
    """Base of every error that this package raises on purpose."""


class InputError(RcoaError, ValueError):
    """A file, argument or message is unusable. The message names the cause."""
