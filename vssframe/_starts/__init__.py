"""Many starts: where they are put, and how they are raced on small samples."""
