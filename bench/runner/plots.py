"""A bar chart for each target, as SVG."""

from pathlib import Path

from runner.benchmarks import Report
from runner.text import bound, number

MET, MISSED = "#3b7dbf", "#d9822b"


def plot(target: Report, cpu: str, path: Path) -> None:
    # Imported late, since the runner is first asked which packages to install.
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    cases = target["cases"]
    medians = [each["median"] for each in cases.values()]
    below = [each["median"] - each["min"] for each in cases.values()]
    above = [each["max"] - each["median"] for each in cases.values()]
    colours = [MET if each["met"] else MISSED for each in cases.values()]
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "fourmap", "font.size": 8}):
        figure = Figure(figsize=(4.8, 0.9 + 0.22 * len(cases)), layout="constrained")
        axes = figure.subplots()
        bars = axes.barh(list(cases), medians, xerr=[below, above], color=colours, height=0.6)
        axes.bar_label(bars, map(number, medians), label_type="center", color="white")
        axes.invert_yaxis()
        axes.spines[["top", "right"]].set_visible(False)
        if line := target.get("at_least", target.get("at_most")):
            axes.axvline(line, color="black", linestyle="--", linewidth=1)
        axes.set_xlabel(f"Target: {bound(target) or 'none'}. {cpu}", fontsize=7)
        figure.suptitle(target["title"])
        figure.savefig(path, metadata={"Date": None, "Creator": None})
