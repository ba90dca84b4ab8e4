"""Stores packets, whether they came as JSON, FHIR or HL7."""
