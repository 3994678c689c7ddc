"""Every denoising method behind one function, for the command, the review pages and the Python package."""

from workstation.denoising.denoised import Denoised
from workstation.denoising.run import denoise
from workstation.denoising.settings import METHODS, DenoiseSettings

__all__ = ["METHODS", "DenoiseSettings", "Denoised", "denoise"]
