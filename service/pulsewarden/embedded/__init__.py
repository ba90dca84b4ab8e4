"""The Valkey server that `pulsewarden serve` runs on a data folder when it is given no Redis."""

from pulsewarden.embedded.data_folder import embedded_server, ensure_server

__all__ = ["embedded_server", "ensure_server"]
