"""The longer trials on the emulated arm64 board. See docs/arm.md."""
