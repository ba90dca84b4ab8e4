"""The error for input that cannot be scored."""

from pulsewarden.errors import PulsewardenError


class InputError(PulsewardenError, ValueError):
    """Samples, their rate or their alarms cannot be judged."""
