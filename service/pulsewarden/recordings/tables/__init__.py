"""Tables as people and export tools save them.

`text` and `binary` give a file's cells, `layout` finds the header and each column's role, `cells`
and `clock` read numbers and times, and `source` puts them together into signals.
"""
