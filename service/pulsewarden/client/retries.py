"""The client's error type, and how long a failed request is retried."""

import time

from pulsewarden.errors import PulsewardenError

_PASSING_STATUSES = {429, 502, 503, 504}


class ServiceError(PulsewardenError):
    """The service refused a request, or could not be reached.

    Args:
        message: The reason, which is the service's own if it gave one.
        status: The HTTP status, or None if no answer came. It is kept as an attribute.

    >>> try:
    ...     client.bed("no-such-bed")
    ... except ServiceError as error:
    ...     print(error.status)
    404
    """

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


class Backoff:
    """Waits ever longer between attempts, up to a deadline."""

    def __init__(self, seconds: float) -> None:
        self._deadline = time.monotonic() + seconds
        self._pause_s = 0.1

    def wait_or_raise(self, fault: ServiceError, at_least_s: float = 0) -> None:
        """Wait before the next attempt. Raise `fault` if it is permanent or the time is up."""
        left_s = self._deadline - time.monotonic()
        if left_s <= 0 or not (fault.status is None or fault.status in _PASSING_STATUSES):
            raise fault
        time.sleep(min(max(self._pause_s, at_least_s), left_s))
        self._pause_s = min(2 * self._pause_s, 5.0)
