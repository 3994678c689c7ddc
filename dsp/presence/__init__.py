"""Judge sweeps that come from other systems, and so have no random draws."""
