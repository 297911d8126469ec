"""The release, where modules can read it without importing the package's front."""

__version__ = "0.3.0"
