"""Read and check models."""
