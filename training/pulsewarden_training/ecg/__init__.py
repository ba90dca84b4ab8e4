"""ECG quality after Benquet (2021): data sets, models, measures and the shipped model.

docs/studies.md has the paper.
"""
