"""The connection to Redis, the names of its keys, and the binary form of stored values."""
