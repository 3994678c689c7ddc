"""The exports of particular recording systems, one module to a maker."""
