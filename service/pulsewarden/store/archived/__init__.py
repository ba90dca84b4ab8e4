"""The store's side of the archive: the catalog in Redis, its status, and a reader."""
