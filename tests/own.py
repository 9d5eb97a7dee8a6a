"""Own models that tests share: those of docs/own-model.md, run as they stand there, and a straight line."""

import re
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import bifrost_fit as bf

PAGE = (Path(__file__).parents[1] / "docs" / "own-model.md").read_text(encoding="utf-8")
SURPLUS, STUDIES, BY_AGE, NOISY, BUILD = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
(SPECIFICATION,) = re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL)


def run(code, /, **given):
    """The names that a block of the page defines."""
    names = given | {"__name__": "page"}
    exec(compile(code, "own-model.md", "exec"), names)
    return names


@cache
def surplus():
    return run(SURPLUS)


@cache
def noisy():
    return run(NOISY, frame=surplus()["frame"])


def write_analysis(folder):
    """The page's specification, with its model and its table."""
    (folder / "albacore.py").write_text(SURPLUS[: SURPLUS.index("model = ")] + BUILD, encoding="utf-8")
    pd.DataFrame(surplus()["frame"]).to_csv(folder / "albacore.csv", index=False)
    (folder / "albacore.toml").write_text(SPECIFICATION, encoding="utf-8")
    return folder / "albacore.toml"


X = np.linspace(-1, 2, 12)
POINTS = pd.DataFrame(
    {"year": range(2000, 2012), "x": X, "y": 3 + 0.8 * X + np.random.default_rng(1).normal(0, 0.3, 12)}
)
LINE = [bf.Parameter("a", start=1), bf.Parameter("b", start=0), bf.Parameter("sigma", start=1, lower=0)]


def line(p, d):
    mean = p["a"] + p["b"] * d["x"]
    return {"y": bf.Normal(mean, p["sigma"]), "mean": mean}


def least_squares(frame):
    """The intercept and the slope."""
    frame = frame.dropna(subset=["x", "y"])
    return list(np.polyfit(frame["x"], frame["y"], 1)[::-1])


def codes(result):
    return [notice.code for notice in result.warnings]
