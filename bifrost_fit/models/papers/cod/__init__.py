"""The single-species cod study of Tjelmeland and Tretyak."""
