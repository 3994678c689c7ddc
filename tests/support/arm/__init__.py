"""The emulated arm64 board, with its image and its equipment. See docs/arm.md."""
