"""The bedside box: screening, protocols, recordings, outbox, console and the `wavefive` command."""
