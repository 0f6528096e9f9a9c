"""Where a stock comes from when it has no assessment: a fit to its surveys and catches.

`run.py` leads a fit through `reading/`, `fitting/` and `writing/`, and `stored.py` looks after its
folder. The mathematics is in `equations/`. Two files stand apart, and need no JAX:
`calculations.py` is `mse calculate`, and `draws.py` is `mse posterior`.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
