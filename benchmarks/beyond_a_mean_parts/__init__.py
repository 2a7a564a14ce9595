"""The problems of ``beyond_a_mean.py``."""
