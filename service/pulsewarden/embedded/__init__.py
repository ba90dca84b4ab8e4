"""The Valkey server that `pulsewarden serve` runs on a data folder when it is given no Redis.

data_folder  decides which process may start the server, and restarts it if it dies
valkey       starts and stops one server process
aof          repairs the server's append-only file after a power cut
disk_guard   keeps the server alive on a full disk, with the space that `reserve` holds
"""

from pulsewarden.embedded.data_folder import embedded_server, ensure_server

__all__ = ["embedded_server", "ensure_server"]
