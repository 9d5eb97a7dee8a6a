"""The manager inside a compiled projection: from what is known of a stock to its quota."""
