from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from mse_pipeline.statistics.estimate import add_rows
from mse_pipeline.statistics.statistic import Replicates, Statistic


class Variability(Statistic):
    """The sum of absolute changes from year to year, over the sum of the values.

    Unlike a mean of relative changes it survives closures: it lies between 0 and 2.
    """

    name: ClassVar[str] = "variability"

    def measure(self, replicates: Replicates) -> NDArray[Any]:
        values = self.values(replicates)
        total = add_rows(values)
        return add_rows(np.abs(np.diff(values, axis=0))) / np.where(total > 0, total, 1)

    def describe(self, subject: str) -> str:
        return f"Annual variability of {subject}"
