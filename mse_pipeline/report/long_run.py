"""The chart of long-run landings, spawning biomass and risk against F."""

from pathlib import Path

import altair as alt

from mse_pipeline.analysis import RISK, Equilibrium
from mse_pipeline.inputs import replacing
from mse_pipeline.report.style import BLUE, ORANGE, SKY, Chart, themed


def save_equilibrium(result: Equilibrium, file: Path) -> None:
    """Draw the chart, as PNG or SVG."""
    with replacing(file, (".png", ".svg")) as draft:
        _chart(result).save(draft, scale_factor=2)


def _chart(result: Equilibrium) -> Chart:
    across = alt.X("f:Q", title="Target F").scale(nice=False).axis(tickCount=12)
    rows = alt.Chart(result.by_f).encode(across)
    points = {"F at MSY": result.f_msy, "F at 5% risk": result.f_p05}
    marks = [{"f": f, "text": f"{name}: {f:.2f}"} for name, f in points.items() if f is not None]
    uprights = alt.Chart(alt.InlineData(marks)).encode(across)
    legend = alt.StrokeDash("text:N", title=None, sort=None).legend(symbolType="stroke")

    def panel(median: str, title: str, level: float | None, top: float) -> Chart:
        up = alt.Y(f"{median}:Q", title=title).scale(domain=[0, top])
        layers = [rows.mark_line(color=BLUE, strokeWidth=2.5, clip=True).encode(up)]
        if median.endswith("p50"):
            name = median.removesuffix("p50")
            band = rows.mark_area(color=SKY, opacity=0.3, clip=True)
            layers.insert(0, band.encode(y=f"{name}p05:Q", y2=f"{name}p95:Q"))
        if level is not None:
            line = alt.Chart(alt.InlineData([{"level": level}]))
            layers.append(line.mark_rule(color=ORANGE, strokeWidth=1.5).encode(y="level:Q"))
        layers.append(uprights.mark_rule(color="#333333").encode(legend))
        return alt.layer(*layers).properties(width=640, height=170)

    most = result.by_f.max()
    most_landings = min(most["landings_p95"], 2.5 * most["landings_p50"])
    most_spawners = max(min(most["ssb_p95"], 1.3 * most["ssb_p50"]), 1.1 * result.blim)
    panels = alt.vconcat(
        panel("landings_p50", "Landings (kt)", None, most_landings),
        panel("ssb_p50", f"Spawning biomass ({result.spawning_unit})", result.blim, most_spawners),
        panel("below_blim", "Risk of being below Blim", RISK, 1),
    )
    subtitle = "Medians, with the central 90%. The orange lines are Blim and a risk of 5%."
    return themed(panels.properties(title=alt.Title(result.basis, subtitle=subtitle)))
