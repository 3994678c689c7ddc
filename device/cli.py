"""The `wavefive` command."""

from device import commands
from device.common.terminal import build_app, run_app


def main() -> None:
    summary = "Newborn hearing screening. A research instrument, not a certified medical device."
    run_app(build_app(commands, summary), "wavefive", default_extra="box")


if __name__ == "__main__":
    main()
