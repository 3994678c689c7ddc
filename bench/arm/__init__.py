"""The longer trials on the emulated arm64 board. See docs/tour.md#the-emulated-arm-board."""
