"""Lets `python -m pulsewarden_training` run the `pulsewarden-train` program."""

from pulsewarden_training.cli import main

main()
