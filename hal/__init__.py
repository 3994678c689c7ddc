"""The only code that touches hardware. `hal.sim` holds the simulated baby and the emulators."""
