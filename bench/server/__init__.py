"""Benchmarks of uploading and of the workstation."""
