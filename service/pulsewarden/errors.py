"""The root of the errors that a user can put right."""


class PulsewardenError(Exception):
    """The base of every error that a user can put right.

    The message names the cause and the remedy, so commands print it without a traceback.

    >>> import pulsewarden
    >>> try:
    ...     pulsewarden.score([1, 2, 3], fs="fast")
    ... except pulsewarden.PulsewardenError as error:
    ...     print(error)
    fs must be a number of samples a second, not 'fast'
    """
