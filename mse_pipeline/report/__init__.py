"""The report: one HTML file that works offline.
Its charts can also be had by themselves, and other folders' charts share their style."""

from typing import TYPE_CHECKING

from mse_pipeline.lazy import exported

if TYPE_CHECKING:
    from mse_pipeline.report.contents import Contents, Request
    from mse_pipeline.report.frame import libraries, render, warm_up
    from mse_pipeline.report.page import write_beside, write_report
    from mse_pipeline.report.pictures import painter, png
    from mse_pipeline.report.standalone import chart, picture, save_charts
    from mse_pipeline.report.style import (
        BLUE,
        CONFIG,
        GREY,
        ORANGE,
        SKY,
        Chart,
        styled,
        themed,
    )
else:
    __getattr__, __dir__, __all__ = exported(__name__, __file__)
