"""Judges backfill: signal that arrives after the live signal has passed its time.

    pending   tracks what is staged in the store, and which part of it is due
    merge     finds the samples that are not stored yet, and detects a second source
    slices    judges those samples, and fits the items into the published `no_data`

Backfill never touches the live detectors' states, and replaces no item except `no_data`.
"""
