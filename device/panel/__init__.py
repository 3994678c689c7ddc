"""The front panel in words and pictures: the display, its texts, and the panel drawn in a terminal."""
