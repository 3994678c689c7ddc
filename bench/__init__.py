"""Measurements. Run one as `python -m bench.NAME`; figures and pictures go to bench/out/."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
