"""One screening, from the stimulus schedule to a verdict for each ear."""
