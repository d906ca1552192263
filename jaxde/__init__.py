"""Differential evolution in JAX for every kind of variable.

The public names are listed in `__init__.pyi`. They load on first use, so that `jaxde --help`
answers without importing JAX.
"""

import lazy_loader as _lazy_loader

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
