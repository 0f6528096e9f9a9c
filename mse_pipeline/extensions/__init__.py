"""Models, rules and statistics by name, with those that users and other packages supply.
It sees to it that the code which is hashed is the code that runs."""

from typing import TYPE_CHECKING

from mse_pipeline.lazy import exported

if TYPE_CHECKING:
    from mse_pipeline.extensions import plug_ins, registry, sources, user_code
    from mse_pipeline.extensions.footprint import Footprint, OtherCodeError
    from mse_pipeline.extensions.given_rule import GivenRule
    from mse_pipeline.extensions.plug_ins import pickled
else:
    __getattr__, __dir__, __all__ = exported(__name__, __file__)
