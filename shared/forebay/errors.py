"""The errors that reach a user as a message, without a traceback."""


class InputError(ValueError):
    """Bad input. The message names the cause and the place; the command line exits with status 2."""


class RunError(RuntimeError):
    """A run could not finish. The command line exits with status 1."""
