"""The data directory: recordings, the results log and the event log, all safe under power cuts."""
