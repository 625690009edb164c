"""Models on domains of two and three dimensions."""
