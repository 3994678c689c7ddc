"""How well the decision rule does on simulated ears."""
