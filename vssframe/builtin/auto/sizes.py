"""The sizes of sample that ``auto`` asks for."""

LARGE = 8192
"""From this size on, the draws cost more than the calls that it takes to spare some."""


def round_size(size: float) -> int:
    """Return a power of two or a multiple of `LARGE` near `size`, to keep chunks' shapes few."""
    if size >= 1.5 * LARGE:
        return LARGE * round(size / LARGE - 0.25)
    return 1 << max(int(1.4 * size), 1).bit_length() - 1
