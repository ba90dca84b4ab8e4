"""Benchmarks. `python -m benchmarks` runs the main ones, and docs/performance.md explains them."""
