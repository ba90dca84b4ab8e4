"""The label study of Macabiau et al., on any data set.

docs/studies.md has the paper.
"""
