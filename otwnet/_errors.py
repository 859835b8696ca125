"""The error for mistakes that the user can mend."""


class InputError(ValueError):
    """A wrong argument, setting or file. The message names the cause and the remedy.

    Commands print it without a traceback.
    """
