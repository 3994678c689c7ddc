"""Stand-ins for amplifier hardware, at the level of bytes and files, for the real drivers to talk to."""
