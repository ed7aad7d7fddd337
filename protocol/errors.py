"""The failures that a user can cause or meet. Each message stands alone, without a traceback."""


class GyrostatError(Exception):
    """Base of the errors that the command line prints as one message."""

    exit_code = 2


class InputError(GyrostatError):
    """A scenario, file or argument is wrong."""


class LinkError(GyrostatError):
    """The link or the peer failed."""

    exit_code = 3


class GyrostatWarning(UserWarning):
    """Something is doubtful, but the work can go on."""
