"""HL7 v2 and FHIR to packets, and back. docs/gateways.md says what is accepted."""
