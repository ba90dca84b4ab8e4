"""Small programs that `make lint` and CI run. None is part of the package."""
