"""`wavefive-lab audit`: false passes and power in a site's own noise, and its control runs."""
