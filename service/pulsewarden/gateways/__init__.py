"""Converts HL7 v2 and FHIR to packets, and packets and verdicts back.

`oru.py` reads an HL7 message and `fhir.py` an Observation. Both look up channels in `codes.py`, and
give the results that `measurements.py` defines. The API stores those results.
"""
