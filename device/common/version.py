"""The software version that every recording names."""

from importlib.metadata import version

VERSION = version("wavefive")
