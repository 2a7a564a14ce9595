"""What the objective is like near x. Components reach it as ``run.geometry``."""
