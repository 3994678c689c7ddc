"""The box on an emulated arm64 board: `make test-arm`. See docs/tour.md#the-emulated-arm-board."""
