"""Models and a study of whole 30 s windows, after Pereira et al. (2019).

docs/studies.md has the paper.
"""
