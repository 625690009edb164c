"""Solutions in two and three dimensions."""
