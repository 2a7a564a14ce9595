"""What a function or a problem is made of, and whether that has changed."""
