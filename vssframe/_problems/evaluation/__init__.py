"""Calling a user's functions on draws, and keeping the means of what they return."""
