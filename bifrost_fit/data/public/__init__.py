"""The public Barents Sea data: where the files are, and how they become tables."""
