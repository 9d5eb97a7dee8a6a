"""From a CSV file of simulated stomachs to a consumption table: time and memory, and how the time grows.

Each run is a fresh process, timed from its start. It imports the package, reads and checks the tables, fills weights,
ages and temperatures, and calculates the table. Exits with 1 if a target is missed.
"""

import json
import sys
import tempfile
import time
from pathlib import Path

from _measuring import Targets, in_process

STOMACHS, SECONDS, GIGABYTES, GROWTH = 200_000, 10.0, 1.0, 12.0
REPLICATES = 100


def write_tables(folder: Path, count: int) -> None:
    """Forty years of stations with 20 cod each. A tenth lack a weight, half an age, and a third a temperature."""
    import numpy as np
    import pandas as pd

    from bifrost_fit.models.stomachs.rates import Rates
    from bifrost_fit.models.stomachs.simulation import simulate_stomachs

    random, hauls = np.random.default_rng(1), count // 20
    stations = pd.DataFrame(
        {
            "date": np.datetime64("1984-01-01") + random.integers(0, 14_600, hauls),
            "area": random.integers(1, 8, hauls),
            "station": np.arange(hauls),
            "latitude": random.uniform(70, 76, hauls).round(3),
            "longitude": random.uniform(20, 40, hauls).round(3),
            "temperature_c": random.uniform(0, 6, hauls).round(2),
        }
    )
    cod = stations.loc[stations.index.repeat(20)].assign(age=random.integers(1, 11, count))
    cod["length_cm"] = ((5 + 10 * cod["age"]) * random.lognormal(0, 0.08, count)).round()
    cod["weight_kg"] = (9e-6 * cod["length_cm"] ** 3).round(3)
    appetite = cod["weight_kg"] ** 0.8
    cod = cod.assign(capelin=4 * appetite, cod=appetite, other=6 * appetite)
    table = simulate_stomachs(cod, Rates.dos_santos(2, 0), random)
    table["small_capelin_g"] = table["capelin_g"] * (random.random(count) < 0.1)
    table["weight_kg"] = table["weight_kg"].mask(random.random(count) < 0.1)
    table["age"] = table["age"].mask(random.random(count) < 0.5).astype("Int64")
    table["temperature_c"] = table["temperature_c"].mask(table["station"] % 3 == 0)
    table.to_csv(folder / "stomachs.csv", index=False)
    for name, axis, column in (("cod_by_area", "area", "number_billions"), ("temperature", "month", "temperature_c")):
        labels = [range(1984, 2024), range(1, 8 if axis == "area" else 13)]
        rows = pd.MultiIndex.from_product(labels, names=["year", axis]).to_frame(index=False)
        rows.assign(**{column: random.uniform(1, 4, len(rows)).round(2)}).to_csv(folder / f"{name}.csv", index=False)


def work(folder: str, replicates: int) -> None:
    """What is measured."""
    import bifrost_fit as bf

    calculate, began = bf.consumption_from_stomachs, time.perf_counter()
    table = calculate(bf.read_data(folder), replicates=replicates)["consumption"]
    figures = {
        "work": time.perf_counter() - began,
        "cpu": time.process_time(),
        "used": float(table["stomachs"].sum()) / 3 / (replicates + 1),
    }
    print(json.dumps(figures))


def measure(folder: str, count: int, replicates: int = 0) -> dict[str, float]:
    """Run the work once, and print its figures."""
    seconds, memory, printed = in_process([sys.executable, __file__, "work", folder, replicates])
    figures = json.loads(printed) | {"seconds": seconds, "memory": memory}
    print(
        f"{count:>9,} stomachs ({figures['used']:,.0f} used), {replicates:>3} replicates: {figures['seconds']:.1f} s "
        f"({figures['cpu']:.1f} s of CPU; {figures['work']:.1f} s after imports), {memory:.2f} GB"
    )
    return figures


def main() -> None:
    """Measure, and compare with the targets."""
    with tempfile.TemporaryDirectory() as folder:
        in_process([sys.executable, __file__, "write", folder, STOMACHS])
        small = measure(folder, STOMACHS)
        measure(folder, STOMACHS, REPLICATES)
        in_process([sys.executable, __file__, "write", folder, 10 * STOMACHS])
        large = measure(folder, 10 * STOMACHS)
    targets = Targets()
    targets.check(f"{STOMACHS:,} stomachs", small["seconds"], " s", most=SECONDS)
    targets.check("Peak memory", small["memory"], " GB", most=GIGABYTES)
    growth = f"Time for ten times as many, without the imports (with them {large['seconds'] / small['seconds']:.1f}×)"
    targets.check(growth, large["work"] / small["work"], "×", most=GROWTH)
    targets.exit()


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["write", folder, count]:
            write_tables(Path(folder), int(count))
        case ["work", folder, replicates]:
            work(folder, int(replicates))
        case _:
            main()
