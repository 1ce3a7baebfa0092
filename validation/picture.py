"""The picture that opens the page: error rate and power on real data with known changes."""

from pathlib import Path

from validation import measure, page

OURS, OTHERS = "#0072B2", "#999999"


def draw(sections: list[page.Section], path: Path) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import PercentFormatter

    scores = [(title, rows) for section in sections for title, rows in section.scores.items()]
    figure = Figure(figsize=(8.5, 0.6 + sum(0.45 + 0.3 * len(rows) for _, rows in scores)), layout="constrained")
    heights = [len(rows) for _, rows in scores]
    grid = figure.subplots(len(scores), 2, sharex=True, sharey="row", squeeze=False, height_ratios=heights)
    for axes, (title, rows) in zip(grid, scores, strict=True):
        for ax, values in zip(axes, zip(*[(row.fdr, row.power) for row in rows], strict=True), strict=True):
            if None in values:
                ax.set_axis_off()
                continue
            bars = ax.barh([row.method for row in rows], values, color=[OURS if row.ours else OTHERS for row in rows])
            ax.bar_label(bars, fmt="{:.1%}", padding=3, bbox={"color": "white", "pad": 0})
            ax.spines[["top", "right"]].set_visible(False)
        axes[0].axvline(measure.ALPHA, color="black", linestyle="--", linewidth=0.8, zorder=1)
        axes[0].invert_yaxis()
        axes[0].set_title(title, loc="left", fontsize=10, fontweight="bold")
    for ax, label in zip(grid[-1], ["False discoveries (dashed: the stated 5%)", "Changes found"], strict=True):
        ax.set(xlabel=label, xlim=(0, 1.15))
        ax.xaxis.set_major_formatter(PercentFormatter(1))
    figure.savefig(path, dpi=100)
