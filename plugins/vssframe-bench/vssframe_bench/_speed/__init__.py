"""Benchmarks of speed. Every figure that they give is a ratio within one run, or a count."""
