import gc
import tracemalloc

import pytest

import mse_pipeline as mse
from mse_pipeline.execution import simulate
from mse_pipeline.store.blocks import lay_out
from tests.studies import EXAMPLE_STUDIES


@pytest.mark.parametrize("name", EXAMPLE_STUDIES)
def test_a_finished_block_holds_no_memory(tmp_path, name):
    """A compiled function that counts references, called from one that does not, would leak."""
    plan = mse.load_study(mse.copy_example(name, tmp_path), draws=256)
    block = next(lay_out(plan).blocks())
    simulate(plan, block)
    gc.collect()  # of other tests' results
    tracemalloc.start()
    simulate(plan, block)
    gc.collect()
    snapshot = tracemalloc.take_snapshot()
    tracemalloc.stop()
    assert [each for each in snapshot.traces if each.size >= 8 * 256] == []
