"""Runs the service's parts as processes: the API, and for `serve` a worker and a store too."""
