"""The parts of ``verdicts.py``."""
