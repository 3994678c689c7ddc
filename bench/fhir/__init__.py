"""`send` against a FHIR server that we did not write."""
