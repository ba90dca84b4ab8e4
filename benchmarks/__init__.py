"""Speed, measured beside a peer in one run. docs/performance.md explains each figure."""
