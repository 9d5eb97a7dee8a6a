"""Draws the diagram of each model's year, and the pictures of the manual's examples. Name the parts to run, or none."""

import contextlib
import re
from pathlib import Path
from typing import Any

from _shared import run_parts
from matplotlib.figure import Figure

from bifrost_fit.plots.style import ACCENT, INK

DOCS = Path(__file__).parents[1] / "docs"
MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")

OF_CAPELIN = [
    ("The survey sees the capelin; some start to mature", 0),
    ("Cod eat immature and maturing capelin", 0, 3),
    ("Noise in survival", 3),
    ("Cod eat the maturing capelin, and the fleet fishes them", 3, 6),
    ("The maturing capelin spawn and die", 6),
    ("Cod eat immature capelin", 6, 12),
    ("Young herring eat the larvae", 7, 10),
    ("Immature capelin die of other causes", 0, 12),
    ("The next survey sees last year's larvae, at age 1", 12),
]
YEARS: dict[str, tuple[str, list[Any]]] = {
    "barents-sea": (
        "Jan",
        [
            ("Cod and herring age, recruit and are counted", 0),
            ("Cod and herring are fished, surveyed, and die", 0, 12),
            ("Cod eat the maturing capelin, and the fleet fishes them", 0, 3),
            ("The capelin spawn and die", 3),
            ("Cod eat the dying spawners", 3, 6),
            ("Young herring eat the capelin's larvae", 4, 7),
            ("Cod eat immature capelin", 3, 12),
            ("The capelin are surveyed and counted", 9),
            ("Cod eat young cod, the fewer the more capelin they get", 0, 12),
            ("The year's food and crowding set the cod's next weight", 12),
        ],
    ),
    "assessment": (
        "Jan",
        [
            ("The recruits enter, and the numbers are counted", 0),
            ("Fishing and natural mortality act together", 0, 12),
            ("Spawning, at the time that pf and pm give", 2.5),
            ("Each survey, at its own time", 8),
            ("All fish age; noise enters survival and F", 12),
        ],
    ),
    "bifrost-state-space": ("Oct", OF_CAPELIN),
    "bifrost": (
        "Oct",
        [
            ("The survey gives the capelin; some start to mature", 0),
            ("All cod eat immature and maturing capelin", 0, 3),
            ("Young cod grow a year older", 3),
            ("Immature cod eat the maturing capelin, which are also fished", 3, 6),
            ("The maturing capelin spawn and die", 6),
            ("Immature capelin grow, and all cod eat them", 6, 12),
            ("The new year class of cod enters", 9),
            ("Cod eat young cod; immature capelin are fished and die", 0, 12),
        ],
    ),
    "aggmult": (
        "Oct",
        [
            ("Plankton grow; fish eat, grow, are fished and die", 0, 12),
            ("Mature cod eat capelin too", 0, 3),
            ("The fish age and mature", 3),
            ("The fish spawn, and the capelin's spawners die", 6),
            ("The recruits enter", 9),
            ("Herring eat the capelin's larvae", 9, 12),
        ],
    ),
    "multspec": (
        "Sep",
        [
            ("The survey gives the maturing capelin by area", 0),
            ("They are fished", 0, 7),
            ("They migrate to the coast", 4, 7),
            ("Immature cod eat them, and stomachs are sampled", 4, 7),
            ("They spawn", 7),
        ],
    ),
    "cod": (
        "Jan",
        [
            ("The cod age, recruit at age 3, and are counted", 0),
            ("Natural mortality", 0, 12),
            ("Each survey, at its own time", 2),
            ("The whole year's catch is taken", 6),
        ],
    ),
    "harp-seal": (
        "",
        [
            ("The pups are born, and surveyed in some years", 0),
            ("Pups and adults are hunted", 2),
            ("Natural mortality", 2, 12),
            ("All seals grow a year older", 12),
        ],
    ),
    "scenario-c": (
        "Jan",
        [
            ("The fish age; cod and herring recruit and get their quotas", 0),
            ("Each month: fishing, predation, other deaths, growth", 0, 12),
            ("The capelin's spawners are fished", 0, 3),
            ("The fish spawn, and the capelin's spawners die", 3),
            ("The year classes are decided", 6),
            ("The capelin recruit, mature and are surveyed", 9),
        ],
    ),
}
"""The first month of each model's year, and its events. Each begins and ends so many months into that year."""


def years() -> None:
    """A dot is an instant, and a bar is a period."""
    for name, (first, events) in YEARS.items():
        figure = Figure(figsize=(9, 0.5 + 0.3 * len(events)), layout="constrained")
        panel = figure.add_subplot(xlim=(-0.2, 12.2), ylim=(len(events) - 0.5, -0.5))
        for row, (_, start, *end) in enumerate(events):
            if end:
                panel.barh(row, end[0] - start, 0.45, start, color=INK)
            else:
                panel.plot(start, row, "o", color=ACCENT)
        panel.set_yticks(range(len(events)), [words for words, *_ in events], fontsize=9)
        panel.set_xticks(range(13), [""] * 13)
        if first:
            months = [MONTHS[(MONTHS.index(first) + k) % 12] for k in range(12)]
            panel.set_xticks([k + 0.5 for k in range(12)], months, minor=True, fontsize=9)
        else:
            panel.set_xticks([0, 12], ["start", "end"], fontsize=9)
        panel.tick_params(which="both", length=0, labeltop=True, labelbottom=False)
        panel.grid(axis="x", alpha=0.3)
        panel.set(axisbelow=True, frame_on=False)
        figure.savefig(DOCS / "pictures" / f"year-{name}.png", dpi=100)


def _first_example(page: str) -> dict[str, Any]:
    names: dict[str, Any] = {}
    with contextlib.redirect_stdout(None):
        exec(re.findall(r"```python\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL)[0], names)
    return names


def _save(figure: Figure, name: str) -> None:
    figure.savefig(DOCS / "pictures" / f"{name}.png", dpi=100)


def examples() -> None:
    """Each is the result of its page's first example."""
    _save(_first_example("own-model.md")["fit"].plot(), "albacore")
    _save(_first_example("mixed-models.md")["fit"].plot("random_effects"), "station-effects")
    _save(_first_example("simulation.md")["runs"].plot_comparison(), "three-rules")
    profile = _first_example("extend.md")["fit"].study("profile_per_degree")
    print(profile)
    _save(profile.plot(), "temperature-effect")
    grid, figure = _first_example("batches.md")["grid"], Figure(figsize=(9, 3.2), layout="constrained")
    panel = figure.add_subplot(ylabel="spawning stock, Mt", title="Simulated data")
    scales = grid["estimate"].sel(parameter="survey_scale").to_numpy()
    panel.plot(
        grid["year"], grid["history"].sel(quantity="capelin_ssb").T, label=[f"survey_scale {x:g}" for x in scales]
    )
    panel.legend()
    _save(figure, "batch")


if __name__ == "__main__":
    run_parts(years, examples)
