"""A converter on the SPI bus, read through the buffer interface of Linux IIO."""
