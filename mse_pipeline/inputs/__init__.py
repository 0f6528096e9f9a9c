"""Other people's files, read into tables, draws and checked TOML.

Nothing here knows the keys of a study. A draw goes one way, and no step calls an earlier one:
`InputFile` -> a reader in `formats` -> `Table` -> `Sample` -> `Posterior`.
"""

from typing import TYPE_CHECKING

from mse_pipeline.lazy import exported

if TYPE_CHECKING:
    from mse_pipeline.inputs.bounds import (
        MOST_LEVELS,
        TOO_DEEP,
        TOO_LONG,
        is_too_long,
        within_floats,
    )
    from mse_pipeline.inputs.draws.convergence import diagnose
    from mse_pipeline.inputs.draws.matching import Wanted
    from mse_pipeline.inputs.draws.posterior import Draws, Posterior, read_posterior
    from mse_pipeline.inputs.draws.provenance import Provenance, provenance_of
    from mse_pipeline.inputs.draws.sample import Sample, Selection, read_sample, spread_order
    from mse_pipeline.inputs.file import MOST_BYTES, InputFile, local_path
    from mse_pipeline.inputs.formats.admb import admb_estimates
    from mse_pipeline.inputs.formats.binary import read_flstock
    from mse_pipeline.inputs.formats.choose import named_table, read_table
    from mse_pipeline.inputs.formats.delimited import COMMENT, Line, table_from_lines
    from mse_pipeline.inputs.formats.samplers import read_sso
    from mse_pipeline.inputs.given import given_table, giving, is_table
    from mse_pipeline.inputs.missing_codes import LEAVE_OUT, Doubt, doubts, query_codes, range_fault
    from mse_pipeline.inputs.tables.numbers import Convention, is_missing, is_number
    from mse_pipeline.inputs.tables.records import Record, records
    from mse_pipeline.inputs.tables.table import NOT_DATA, Reading, Table
    from mse_pipeline.inputs.text import decoded, once, read_text
    from mse_pipeline.inputs.toml import TomlTable, checked_toml, parse_toml, read_toml, validated
    from mse_pipeline.inputs.yearly import Column, Yearly, read_yearly
else:
    __getattr__, __dir__, __all__ = exported(__name__, __file__)
