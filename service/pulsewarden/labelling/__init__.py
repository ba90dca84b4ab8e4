"""What surrounds stored labels: which windows to label next, and the data set that they make."""
