"""Red and infra-red coherence after Benquet (2021): the baseline, faults and the report.

docs/studies.md has the paper.
"""
