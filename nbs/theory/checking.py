"The check and the line chart that the theory pages share."

import altair as alt
import numpy as np
import pandas as pd

from cgphylo.plots.theme import COLOURS, MODEL_COLOURS, inline, styled


def agree(claim, found, expected, *, within):
    "Show the largest gap between `found` and `expected`, and fail unless it is below `within`."
    gap = np.max(np.abs(np.asarray(found) - np.asarray(expected)))
    assert gap < within, f"{claim}: off by {gap:.1e}, where {within:.0e} is allowed"
    print(f"✓ {claim}: largest gap {gap:.0e}")


def curves(x, named, x_title, y_title, *, log="", dots=False, title=""):
    "A line for each entry of `named`, over `x`. `log` names the logarithmic axes: 'x', 'y' or 'xy'."
    frame = pd.concat(pd.DataFrame({"x": x, "y": y, "name": name}) for name, y in named.items())

    def position(axis, text):
        if axis not in log:
            return {"title": text, "scale": alt.Scale(zero=False)}
        low, high = np.log10(frame[axis].min()), np.log10(frame[axis].max())
        powers = np.arange(np.floor(low), high + 1, max((high - low) // 6, 1))
        label = "datum.value < 1e-3 || datum.value > 1e4 ? format(datum.value, '.0e') : datum.value"
        ticks = alt.Axis(values=[float(f"1e{power:.0f}") for power in powers], labelExpr=label)
        return {"title": text, "scale": alt.Scale(type="log", nice=False, padding=10), "axis": ticks}

    palette = [MODEL_COLOURS.get(name, colour) for name, colour in zip(named, COLOURS, strict=False)]
    colours = alt.Scale(domain=list(named), range=palette)
    chart = alt.Chart(inline(frame), width=520, height=260, title=title).mark_line(point=dots)
    return styled(
        chart.encode(
            x=alt.X("x:Q", **position("x", x_title)),
            y=alt.Y("y:Q", **position("y", y_title)),
            color=alt.Color("name:N", scale=colours, legend=alt.Legend(title=None, orient="right")),
        )
    )
