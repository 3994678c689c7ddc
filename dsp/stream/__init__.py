"""From raw samples to slots of clean EEG on the stimulus clock. Every stage has fixed memory."""
