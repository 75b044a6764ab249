"""Fast, reproducible stochastic dynamics of structured populations.

The public interface is the names in `__init__.pyi`. Each is imported on first use, to keep the command line quick.
"""

import lazy_loader

__version__ = "1.0.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
