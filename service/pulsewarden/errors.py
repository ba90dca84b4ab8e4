"""The root of the errors that a user can put right."""


class PulsewardenError(Exception):
    """Its message names the cause and the remedy, so commands print it without a traceback."""
