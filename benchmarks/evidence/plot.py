"""Missed violations against impressions, one panel for each push."""

from matplotlib.figure import Figure

from benchmarks.evidence import cases, tables

_STYLES = {
    "interval": {"color": "#0072b2", "linewidth": 2.6, "marker": "o", "zorder": 3},
    "paper": {"color": "#d55e00", "marker": "s"},
    "chi-square": {"color": "#009e73", "marker": "^", "linestyle": "--"},
    "Jensen-Shannon": {"color": "#cc79a7", "marker": "v", "linestyle": "--"},
    "oracle": {"color": "#555555", "marker": "x", "linestyle": ":"},
}


def save(path):
    figure = Figure(figsize=(11, 5.4), layout="constrained")
    panels = figure.subplots(2, len(cases.LOUD) // 2, sharex=True, sharey=True).ravel()
    for panel, (name, feeds) in zip(panels, cases.LOUD.items(), strict=True):
        for tester, runs in tables.ladder(feeds, "violation").items():
            missed = [100 * (1 - right / tables.RUNS) for right in runs.values()]
            panel.plot(list(runs), missed, label=tester, markersize=4, **_STYLES[tester])
        panel.set(title=name, xscale="log", ylim=(-5, 105))
        panel.set_xticks(tables.LADDER[::2], map(str, tables.LADDER[::2]))
        panel.minorticks_off()
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(alpha=0.25)
    figure.supxlabel("impressions for each user and feed", fontsize=11)
    figure.supylabel("violations missed (%)", fontsize=11)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=len(_STYLES), frameon=False)
    figure.savefig(path, dpi=110, metadata={"Software": None})
