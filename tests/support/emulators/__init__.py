"""Stand-ins for hardware that only tests and benches use."""
