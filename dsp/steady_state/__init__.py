"""A modulated tone: playing it, finding it in the loop-back, and cutting the EEG at its cycles."""
