"""Sizes of charts, and a place for each label of the trade-off. `placing.js` is its twin."""

from typing import Any

import numpy as np

Row = dict[str, Any]
_LETTER = 0.58
"""The width of one, at most, over the size of the font."""
_MOST_NAMED, _MOST_LABELS = 24, 400


def layout(width: int, side_by_side: int) -> dict[str, Any]:
    columns = max(min(side_by_side, max(width // 240, 2)), 1)
    cell = (width - 50) // columns - 14
    return {
        "width": width,
        "ticks": max(width // 130, 3),
        "columns": columns,
        "cell": cell,
        "year_ticks": max(cell // 70, 2),
    }


def trade_off(
    tables: dict[str, list[Row]], x: str, y: str, about: dict[str, Row], width: int
) -> tuple[list[Row], dict[str, Any]]:
    """Its points, and the rest of its layout. If names would overprint, ranks take their place."""
    cells = {(row["procedure"], row["statistic"]): row for row in tables["statistics"]}
    points = [
        row
        | {"across": a["value"], "up": b["value"], "across_text": a["text"], "up_text": b["text"]}
        for row in tables["standings"]
        for a, b in [(cells[row["procedure"], x], cells[row["procedure"], y])]
        if a["value"] is not None and b["value"] is not None
    ]
    size = width - 80, 380 + min(2 * len(points), 400) * (len(points) > _MOST_NAMED)
    domains = [
        _domain(
            [each[field] for each in points]
            + [r["bound"] for r in tables["limits"] if r["statistic"] == name],
            about[name]["probability"],
        )
        for field, name in (("across", x), ("up", y))
    ]

    def across(value: float) -> float:
        return size[0] * (value - domains[0][0]) / (domains[0][1] - domains[0][0])

    def up(value: float) -> float:
        return size[1] * (domains[1][1] - value) / (domains[1][1] - domains[1][0])

    for each in points:
        each |= {"px": across(each["across"]), "py": up(each["up"])}
    lines = [
        (across(r["bound"]), 0.0, 1.0, np.inf) for r in tables["limits"] if r["statistic"] == x
    ]
    lines += [(0, up(r["bound"]), np.inf, 1) for r in tables["limits"] if r["statistic"] == y]
    # A name across a requirement's line is still better than a rank.
    named = len(points) <= _MOST_NAMED and any(
        _place(points, "label", 12, size, 12, avoided) for avoided in (lines, [])
    )
    font = 12 if len(points) <= _MOST_NAMED else 10
    if not named:
        _place(points, "rank", font, size, 70, [])
    return points, {
        **dict(
            zip(
                ("plot_width", "plot_height", "x_domain", "y_domain"),
                (*size, *domains),
                strict=True,
            )
        ),
        "font": font,
        "dot": 90 if len(points) <= _MOST_NAMED else 30,
        "legend_columns": 5,
        "kinds": sorted({each["kind"] for each in points}),
        "numbered": not named,
    }


def _domain(values: list[float], is_probability: bool) -> list[float]:
    low, high = min(values, default=0), max(values, default=1)
    margin = 0.08 * ((high - low) or abs(high) or 1)
    floor = 0 if low >= 0 else -np.inf
    return [
        max(low - margin, floor),
        min(high + margin, max(1, high) if is_probability else np.inf),
    ]


def _place(
    points: list[Row], field: str, font: int, size: tuple[int, int], rings: int, lines: list[Any]
) -> bool:
    """Each label takes the nearest spot that is free. False if some found none."""
    clear = 8 if len(points) <= _MOST_NAMED else 4
    taken = np.array([(each["px"], each["py"], clear, clear) for each in points] + lines).reshape(
        -1, 4
    )
    reach = np.repeat(2 * clear + 9 * np.arange(rings), 16)
    angle = np.tile(
        np.pi * np.array([0, 8, 12, 4, 14, 2, 10, 6, 15, 1, 9, 7, 13, 3, 11, 5]) / 8, rings
    )
    for each in points:
        each["text"] = ""
    for each in points[:_MOST_LABELS]:
        text = str(each[field])
        half = _LETTER * font * len(text) / 2 + 1, font / 2 + 1
        ends = each["px"] + reach * np.cos(angle), each["py"] + reach * np.sin(angle)
        sides = np.clip(3 * np.cos(angle), -1, 1), np.clip(1.5 * np.sin(angle), -1, 1)
        x, y = (ends[k] + half[k] * sides[k] for k in range(2))
        free = (abs(x - size[0] / 2) <= size[0] / 2 - half[0]) & (
            abs(y - size[1] / 2) <= size[1] / 2 - half[1]
        )
        free &= (
            (abs(x[:, None] - taken[:, 0]) >= half[0] + taken[:, 2])
            | (abs(y[:, None] - taken[:, 1]) >= half[1] + taken[:, 3])
        ).all(axis=1)
        if free.any():
            k = free.argmax()
            each |= {"text": text, "text_x": x[k].item(), "text_y": y[k].item()}
            each |= {"end_x": ends[0][k].item(), "end_y": ends[1][k].item()}
            taken = np.vstack([taken, (x[k], y[k], *half)])
    return all(each["text"] for each in points)
