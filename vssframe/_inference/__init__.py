"""How far to trust a gradient or an answer."""
