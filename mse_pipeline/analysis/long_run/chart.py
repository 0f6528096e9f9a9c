"""The chart of long-run landings, spawning biomass and risk against F."""

from pathlib import Path

import altair as alt

from mse_pipeline.analysis.long_run.yields import RISK, Equilibrium
from mse_pipeline.inputs import replacing
from mse_pipeline.report import BLUE, ORANGE, SKY, Chart, themed

SUFFIXES = (".png", ".svg")


def save_equilibrium(found: Equilibrium, file: Path) -> None:
    with replacing(file, SUFFIXES) as draft:
        equilibrium_chart(found).save(draft, scale_factor=2)


def equilibrium_chart(found: Equilibrium) -> Chart:
    across = alt.X("f:Q", title="Target F").scale(nice=False).axis(tickCount=12)
    rows = alt.Chart(found.by_f).encode(across)
    points = {"F at MSY": found.f_msy, "F at 5% risk": found.f_p05}
    marks = [{"f": f, "text": f"{name}: {f:.2f}"} for name, f in points.items() if f is not None]
    uprights = alt.Chart(alt.InlineData(marks)).encode(across)
    legend = alt.StrokeDash("text:N", title=None, sort=None).legend(symbolType="stroke")

    def panel(median: str, title: str, level: float | None, top: float) -> Chart:
        up = alt.Y(f"{median}:Q", title=title).scale(domain=[0, top])
        layers = [rows.mark_line(color=BLUE, strokeWidth=2.5, clip=True).encode(up)]
        if median.endswith("p50"):
            band = rows.mark_area(color=SKY, opacity=0.3, clip=True)
            layers.insert(0, band.encode(y=f"{median[:-2]}05:Q", y2=f"{median[:-2]}95:Q"))
        if level is not None:
            line = alt.Chart(alt.InlineData([{"level": level}]))
            layers.append(line.mark_rule(color=ORANGE, strokeWidth=1.5).encode(y="level:Q"))
        layers.append(uprights.mark_rule(color="#333333").encode(legend))
        return alt.layer(*layers).properties(width=640, height=170)

    most = found.by_f.max()
    spawners = max(min(most["ssb_p95"], 1.3 * most["ssb_p50"]), 1.1 * found.blim)
    panels = alt.vconcat(
        panel(
            "landings_p50",
            "Landings (kt)",
            None,
            min(most["landings_p95"], 2.5 * most["landings_p50"]),
        ),
        panel("ssb_p50", f"Spawning biomass ({found.spawning_unit})", found.blim, spawners),
        panel("below_blim", "Risk of being below Blim", RISK, 1),
    )
    subtitle = "Medians, with the central 90%. The orange lines are Blim and a risk of 5%."
    return themed(panels.properties(title=alt.Title(found.basis, subtitle=subtitle)))
