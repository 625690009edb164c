"""The rival of the canonical paths: the direct search for one task, and what is made of the policies that it finds."""
