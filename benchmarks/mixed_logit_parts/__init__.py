"""The parts of the mixed logit benchmark."""
