"""Transients in trends after Senhadji, Nikolaidis and Ojaniemi: fitting and the report.

docs/studies.md has the paper.
"""
