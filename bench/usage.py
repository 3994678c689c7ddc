"""The command line that the benches share."""

import argparse


def command_line(description: str | None) -> argparse.ArgumentParser:
    """A parser whose --help shows a bench's docstring as it is written."""
    return argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
