"""Trains the network that reads an ECG for the kind `alarms`, and measures that kind's findings.

`cases` reads recorded alarms. `strips` labels real ECG, `rhythms` splices made rhythms into it,
`disturbances` spoils it, and `examples` puts those together for `network`. `build` runs the
training. `trial`, `report` and `plots` measure the result.
"""
