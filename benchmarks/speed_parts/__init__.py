"""The races of ``speed.py``."""
