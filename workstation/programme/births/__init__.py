"""Import a hospital's list of births."""
