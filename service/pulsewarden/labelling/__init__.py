"""Supports labelling: loads files to label, suggests windows, and exports labels as a data set.

The labels themselves are kept by `pulsewarden.store.labels`.
"""
