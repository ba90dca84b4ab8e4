"""How accurate the measurements of pulses and windows are. Nothing here is trained.

`landmarks`, `rmssd`, `arrival` and `variation` each measure one of them, and give the result as
`pooling` describes. `marked` and `made` supply signals whose truth is known.
"""
