"""The service's own records: keys, audit trail, sender counts, models, names and health."""
