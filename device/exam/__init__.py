"""A protocol at work on a stream of samples. Its two kinds are screening and steady-state monitoring."""
