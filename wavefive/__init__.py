"""The public Python API of wavefive."""
