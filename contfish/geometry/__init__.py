"""Meshes of two and three dimensions, and the shapes that they are laid on. It knows no model."""
