"""Follow babies: their records, their status by the programme's rules, and the programme's figures."""
