"""The errors that name a fault in the user's input."""


class InputError(ValueError):
    """Bad input. The message names the cause and is fit to show as it is."""


class TooLargeError(InputError):
    """The work asked for does not fit the memory at hand or a stated limit."""
