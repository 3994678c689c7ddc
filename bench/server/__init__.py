"""Benchmarks of uploading and of the workstation, and the rigs that they share with the tests."""
