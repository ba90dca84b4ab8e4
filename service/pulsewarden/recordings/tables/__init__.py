"""Reads tables as people and export tools save them.

`text` and `binary` give a file's cells. `exports` and `serial` recognise the files of particular
tools. For other files, `layout` finds the header. `roles` decides which columns hold times and
samples, which `clock` and `cells` parse. `source` puts these steps together.
"""
