"""How ucjax objects to its input."""


class InputError(ValueError):
    """Input that cannot be used. The message names the file, the place and the cause."""


class InputWarning(UserWarning):
    """Input that was used, but may not mean what its author meant."""
