"""Subcommands of `wavefive`. Each module has `register(app)` and imports heavy code only when run."""
