"""The steady-state protocol: a modulated tone, and the trend of the response's amplitude."""
