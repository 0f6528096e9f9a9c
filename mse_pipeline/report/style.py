"""The look that every chart of ours shares."""

from typing import Any

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, SKY, GREY = "#0072B2", "#D55E00", "#56B4E9", "#999999"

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


def styled(chart: Chart) -> Chart:
    return themed(chart.properties(width=640, height=340))


def themed(chart: Chart) -> Chart:
    return chart.configure(**CONFIG)
