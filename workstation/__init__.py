"""The workstation: analysis, file import and export, receiver, review pages, and `wavefive-lab`."""
