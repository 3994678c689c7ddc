"""The `wavefive-lab` command."""

from device.common.terminal import build_app, run_app
from workstation import commands


def main() -> None:
    summary = "Analyse, review and export auditory brainstem responses. Not a certified medical device."
    run_app(build_app(commands, summary), "wavefive-lab", default_extra="lab")


if __name__ == "__main__":
    main()
