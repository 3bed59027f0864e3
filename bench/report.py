"""Turn the --json files of compare.py into Markdown tables, with a chart of every query's speed-up."""

import argparse
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from compare import RIVALS, UNWATCHED, Case, Row, cell, mean, ratio, speed_ups
from markdown import mib, print_table
from suites import PEERS, TEXTS

NAMES = {
    "duckdb": "DuckDB",
    "datafusion": "DataFusion",
    "hyper": "Hyper",
    "kuzu": "Kuzu",
    "ladybug": "Ladybug",
    "relgo": "RelGo",
}
WIN, LOSS, INK = "#2a6fbb", "#c8401e", "#222222"


@dataclass
class Section:
    """One suite in one run."""

    suite: str
    threads: int
    rows: list[Row]
    loads: list[dict[str, Any]]

    @property
    def datasets(self) -> list[str]:
        return list(dict.fromkeys(row.dataset for row in self.rows))

    @property
    def title(self) -> str:
        data = self.datasets[0] if len(self.datasets) == 1 else f"{len(self.datasets)} graphs"
        return self.suite if data == self.suite else f"{self.suite} on {data}"

    @property
    def label(self) -> str:
        """The title, with what a reader of the chart could not tell from the dots."""
        peers = [peer for peer in PEERS if any(row.seconds(peer) for row in self.rows)]
        notes = [f"against {NAMES[peers[0]]} alone"] if len(peers) == 1 else []
        notes += [f"{self.unanswered()} unanswered"] if self.unanswered() else []
        return "\n".join([self.title, *notes])

    def name(self, row: Row) -> str:
        return str(row.query["name"]) + (f" ({row.dataset})" if len(self.datasets) > 1 else "")

    def against_best(self) -> list[tuple[float, str]]:
        return [(gain, self.name(row)) for row in self.rows if (gain := speed_ups(row)[-1])]

    def means(self) -> list[str]:
        return [ratio(mean(column)) for column in zip(*map(speed_ups, self.rows), strict=True)]

    def unanswered(self) -> int:
        return sum(row.seconds("relgo") is None or row.cut_short("relgo") for row in self.rows)


def read(file: Path) -> list[Section]:
    run = json.loads(file.read_text())
    options = run["arguments"]
    variant = ", ".join(["plain SQL"] * options["plain_sql"] + options["set"])
    sections: dict[str, Section] = {}
    for result in run["results"]:
        suite = result["suite"]
        if suite not in sections:
            loads = [load for load in run["loads"] if load["suite"] == suite]
            sections[suite] = Section(f"{suite} ({variant})" if variant else suite, options["threads"], [], loads)
        cases = {engine: [Case(**case) for case in cases] for engine, cases in result["cases"].items()}
        sections[suite].rows.append(Row(suite, result["dataset"], {"name": result["query"]}, cases))
    return list(sections.values())


def print_summary(sections: list[Section]) -> None:
    against = [f"vs {NAMES[rival]}" for rival in RIVALS]
    header = ["suite", "queries", *against, "vs best peer", "worst query", "losses", "unanswered"]
    rows = []
    for section in sections:
        gains = section.against_best()
        worst = f"{ratio(min(gains)[0])} ({min(gains)[1]})" if gains else "-"
        losses = sum(gain < 1 for gain, _ in gains)
        rows.append([section.title, len(section.rows), *section.means(), worst, losses, section.unanswered()])
    print_table("Speed-ups, as geometric means", header, rows)


def print_section(section: Section) -> None:
    engines = [engine for engine in TEXTS if any(row.cases.get(engine) for row in section.rows)]
    rows = []
    for row in section.rows:
        gain = speed_ups(row)[-1]
        verdict = f"**{ratio(gain)}**" if gain and gain < 1 else ratio(gain)
        rows.append([section.name(row), *(cell(row, engine) for engine in engines), verdict])
    rows.append(["geometric mean", *[""] * len(engines), section.means()[-1]])
    for dataset in section.datasets:
        of = {load["engine"]: load for load in section.loads if load["dataset"] == dataset}
        rows.append([f"load s ({dataset})", *(f"{of[e]['seconds']:.2f}" if e in of else "-" for e in engines)])
        peaks = {e: mib(load["peak_rss"]) for e, load in of.items() if e not in UNWATCHED}
        rows.append([f"peak MiB ({dataset})", *(peaks.get(e, "-") for e in engines)])
    title = f"{section.title}: milliseconds, {section.threads} thread{'s' * (section.threads > 1)}"
    print_table(title, ["query", *(NAMES[engine] for engine in engines), "vs best peer"], rows)


def draw(sections: list[Section], file: Path) -> None:
    """A row for each suite and a dot for each query. Losses lie left of the line."""
    figure = Figure(figsize=(9, 1.3 + 0.6 * len(sections)), layout="constrained")
    axes = figure.subplots()
    for y, section in enumerate(sections):
        gains = sorted(gain for gain, _ in section.against_best())
        heights = [y + (i % 3 - 1) * 0.1 for i in range(len(gains))]
        colours = [WIN if gain >= 1 else LOSS for gain in gains]
        axes.scatter(gains, heights, s=24, c=colours, alpha=0.75, linewidths=0)
        if centre := mean(gains):
            axes.vlines(centre, y - 0.22, y + 0.22, color=INK, linewidth=2)
            axes.text(centre, y - 0.25, f"{centre:,.1f}x", ha="center", va="bottom", fontweight="bold", color=INK)
    axes.set_yticks(range(len(sections)), [section.label for section in sections])
    axes.set_ylim(len(sections) - 0.5, -0.7)
    axes.axvline(1, color=INK, linewidth=0.8)
    axes.set_xscale("log")
    axes.set_xlim(left=min(0.5, axes.get_xlim()[0]))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}x"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.set_xlabel("Speed-up over the best peer. Dots are queries, red where RelGo loses; bars are geometric means.")
    axes.xaxis.label.set_fontsize(8)
    axes.grid(axis="x", alpha=0.25)
    axes.tick_params(axis="y", length=0)
    axes.spines[["top", "right", "left"]].set_visible(False)
    # The same results give the same file.
    with matplotlib.rc_context({"svg.hashsalt": "relgo", "svg.fonttype": "none"}):
        figure.savefig(file, metadata={"Date": None} if file.suffix == ".svg" else None)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path, metavar="JSON")
    parser.add_argument("--chart", type=Path, metavar="FILE", help="write the chart here, as .svg or .png")
    parser.add_argument("--summary", action="store_true", help="leave out the table of each suite")
    args = parser.parse_args()
    sections = [section for file in args.files for section in read(file)]
    print_summary(sections)
    for section in [] if args.summary else sections:
        print_section(section)
    if args.chart:
        draw(sections, args.chart)


if __name__ == "__main__":
    main()
