"""Fit the detector's prior to a site's own recordings, and measure what that gains."""
