"""What every part shares: errors, settings files, the terminal, and writes that survive a power cut."""
