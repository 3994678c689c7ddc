"""The sweep image of the review pages."""

from dsp.denoise.sweep_image import denoise, group_rows

__all__ = ["denoise", "group_rows"]
