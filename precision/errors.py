"""The exceptions that anycone raises for bad input."""


class InputError(ValueError):
    """A problem, file or setting is not valid. The message names the cause."""


class TooLargeError(InputError):
    """The work would pass a size or memory limit, so it was refused before allocating."""


class MissingDependencyError(InputError):
    """An optional package is needed. The message gives the command that installs it."""
