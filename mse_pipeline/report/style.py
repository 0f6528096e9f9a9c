"""The look that every chart of ours shares, and charts as pictures."""

from typing import Any

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE = "#0072B2"
ORANGE = "#D55E00"
SKY = "#56B4E9"
GREY = "#999999"

Chart = Any
CONFIG: dict[str, Any] = {
    "font": "sans-serif",
    "background": "white",
    "axis": {
        "labelFontSize": 12,
        "titleFontSize": 13,
        "gridColor": "#eeeeee",
        "labelLimit": 260,
        "labelSeparation": 6,
    },
    "legend": {"labelFontSize": 12, "orient": "bottom", "labelLimit": 320},
    "title": {"anchor": "start", "fontSize": 14, "subtitleFontSize": 12, "limit": 760},
    "view": {"stroke": None},
}


def themed(chart: Chart) -> Chart:
    """An Altair chart with our look."""
    return chart.configure(**CONFIG)


def as_picture(spec: dict[str, Any], suffix: str, scale: float) -> bytes:
    """A Vega-Lite chart as the content of a "png" or an "svg" file."""
    import vl_convert  # a report needs no picture

    if suffix == "png":
        return vl_convert.vegalite_to_png(spec, scale=scale)
    return vl_convert.vegalite_to_svg(spec).encode()
