"""The workstation's store of recordings and their analyses. The files are the truth; the index is a cache."""
