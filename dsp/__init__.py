"""Signal processing: arrays in, values out. No I/O and no clock; streaming stages have fixed memory."""
