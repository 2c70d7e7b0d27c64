"""The two ways in which sparclink fails on purpose. Each message is whole, and fit for a user."""


class InputError(ValueError):
    """Wrong usage or input. The command line exits 2."""


class Failure(RuntimeError):
    """The work failed, or data was lost. The command line exits 1."""
