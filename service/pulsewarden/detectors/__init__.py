"""One detector for each kind of verdict."""
