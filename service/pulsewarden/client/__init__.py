"""Talks to a running service: packets in, verdicts out."""

from pulsewarden.client.client import DEFAULT_URL, Client
from pulsewarden.client.retries import ServiceError
from pulsewarden.client.stream import Stream

__all__ = ["DEFAULT_URL", "Client", "ServiceError", "Stream"]
