"""The Starcat HackEEG: an ADS1299 behind an Arduino Due, on a USB serial port."""
