"""Records as text for a console."""
