"""Strategies, which ask for designs and are told their values, and ways to compose them."""

import lazy_loader as _lazy_loader

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
