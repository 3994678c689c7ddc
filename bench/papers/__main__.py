"""python -m bench.papers [NAME...]: repeat each paper's experiment, then compare the methods."""

import argparse
import importlib

from bench.papers.material import OUT, response_source

NAMES = ("schubert", "jacquin", "haghighi", "abdullah", "sita", "compare", "ablations")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.papers", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)} (all)")
    names = parser.parse_args().names or NAMES
    if unknown := set(names) - set(NAMES):
        parser.error(f"no experiment {', '.join(sorted(unknown))}")
    OUT.mkdir(exist_ok=True)
    print(f"Known response: {response_source()}. Noise is simulated and seeded. Pictures go to {OUT}.")
    for name in names:
        experiment = importlib.import_module(f"bench.papers.{name}")
        print(f"\n## {experiment.__doc__}")
        experiment.run()


if __name__ == "__main__":
    main()
