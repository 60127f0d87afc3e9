"""Instances solved over time, from a results file."""

from __future__ import annotations

from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING

from .runner import Job, read_results
from .suite import REFERENCE, fault, field_bounds, group, is_field, is_solved

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def solved_over_time(path: Path) -> Figure:
    """One panel for each part of the suite, and in it one curve for each solver and setting that the file holds."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    panels: dict[str, dict[str, dict[str, float | None]]] = defaultdict(lambda: defaultdict(dict))
    for result in read_results(path):
        job = result["job"]
        if job["task"] in ("solve", "yardstick") and not {"spelling", "cap"} & set(job):
            name = job["instance"]
            known = field_bounds(name) if is_field(name) else REFERENCE.get(name)
            right = is_solved(result) and (job["task"] == "yardstick" or not fault(result, known))
            panels[group(name)][_label(job)][name] = result["seconds"] if right else None
    times = [t for curves in panels.values() for runs in curves.values() for t in runs.values() if t is not None]
    if not times:
        raise ValueError(f"{path} holds no solved instance to plot")

    first, last = min(times) / 1.5, max(times) * 1.5
    columns = min(len(panels), 2 if len(panels) == 4 else 3)
    rows = -(-len(panels) // columns)
    figure = Figure(figsize=(4.2 * columns, 3.2 * rows), layout="constrained")
    labels = list(dict.fromkeys(label for curves in panels.values() for label in curves))
    for position, (title, curves) in enumerate(panels.items(), start=1):
        ax = figure.add_subplot(rows, columns, position)
        for label, runs in curves.items():
            seconds = sorted(t for t in runs.values() if t is not None)
            counts = [*range(len(seconds) + 1), len(seconds)]
            legend, colour = f"{label}: {len(seconds)} of {len(runs)}", f"C{labels.index(label)}"
            ax.step([first, *seconds, last], counts, where="post", label=legend, color=colour)
        ax.set(title=title, xscale="log", xlim=(first, last), xlabel="seconds an instance", ylabel="instances solved")
        ax.set_ylim(0, 1.05 * max(map(len, curves.values())))
        ax.yaxis.set_major_locator(MaxNLocator(integer=True))
        ax.grid(alpha=0.3)
        ax.legend(loc="best", fontsize="small")
    return figure


def _label(job: Job) -> str:
    if job["task"] == "yardstick":
        return "baseline"
    options = job["options"]
    words = ["lagdual", *(options[name] for name in ("algorithm", "backend") if options[name] not in ("auto", "highs"))]
    words += [f"{options['threads']} threads"] * (options["threads"] > 1)
    return ", ".join(words + [f"without {name}" for name in options.get("_without", ())])
