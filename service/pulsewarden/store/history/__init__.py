"""Reads stored verdicts and samples, by signal time or as a live feed."""
