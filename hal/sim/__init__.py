"""The simulated baby and byte-level emulators of the hardware."""
