"""A stereo sound card behind a bio-preamplifier, as both amplifier and sound output."""
