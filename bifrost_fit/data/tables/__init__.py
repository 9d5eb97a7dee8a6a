"""What each table holds, and the checks of its content."""
