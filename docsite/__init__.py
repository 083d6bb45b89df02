"""Builds the documentation site and README.md from the notebooks, as settings.ini says."""
