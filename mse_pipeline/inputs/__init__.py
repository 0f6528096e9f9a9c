"""Other people's files, read into tables, draws and checked TOML.

Nothing here knows the keys of a study. A draw goes one way, and no step calls an earlier one:
`InputFile` -> a reader in `formats` -> `Table` -> `Chains` -> `Posterior`.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
