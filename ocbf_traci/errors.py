"""The errors that reach users. Each message names the cause and the remedy."""


class OcbfError(Exception):
    """Root of every error that this package raises on purpose."""


class InputError(OcbfError):
    """A setting or a file is wrong. The command exits with status 2."""


class RunError(OcbfError):
    """A run could not start or go on. The command exits with status 1."""
