"""Continuation, bifurcation and optimal harvesting, from the model alone.

What `__init__.pyi` lists is public, and stays compatible. Each name is imported on first use, so that the command line
answers at once.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
