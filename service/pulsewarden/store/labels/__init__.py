"""People's labels of the pleth, with a copy of the signal that each label covers."""
