"""Where a stock comes from when it has no assessment: a fit to its surveys and catches.

The calculations beside an assessment, and summaries of other tools' draws, belong here too.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
