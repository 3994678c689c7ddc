"""Subcommands of `wavefive-lab`. Each module has `register(app)` and imports heavy code only when run."""
