"""Components as the textbooks give them."""
