"""Converts HL7 v2 and FHIR to packets and alarms, and packets and verdicts back.

`oru.py` reads an HL7 message of waves, numerics or alarms, `adt.py` a discharge or a transfer, and
`fhir.py` an Observation. They look up channels in `codes.py`, and give the results that
`measurements.py` defines. Nothing here keeps state or uses the store: the API does that.
"""
