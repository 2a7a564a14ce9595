"""The components of ``auto`` on a problem with a gradient. `tuning` has their constants."""
