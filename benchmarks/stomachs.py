"""From a CSV file of simulated stomachs to a consumption table: time and memory, and how the time grows.

Each run is a fresh process, timed from its start. It imports the package, reads and checks the tables, fills weights,
ages and temperatures, and calculates the table. Exits with 1 if a target is missed.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

STOMACHS, SECONDS, MEGABYTES, GROWTH = 200_000, 10.0, 1000.0, 12.0
REPLICATES = 100


def write_tables(folder: Path, count: int) -> None:
    """Forty years of stations with 20 cod each. A tenth lack a weight, half an age, and a third a temperature."""
    import numpy as np
    import pandas as pd

    from bifrost_fit.stomachs.rates import Rates
    from bifrost_fit.stomachs.simulation import simulate_stomachs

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
    usage = resource.getrusage(resource.RUSAGE_SELF)
    figures = {
        "work": time.perf_counter() - began,
        "cpu": usage.ru_utime + usage.ru_stime,
        "megabytes": usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6,
        "used": float(table["stomachs"].sum()) / 3 / (replicates + 1),
    }
    print(json.dumps(figures))


def child(*arguments: object) -> str:
    """Run this file in a process of its own, so that memory is counted apart."""
    return subprocess.run(
        [sys.executable, __file__, *map(str, arguments)], check=True, stdout=subprocess.PIPE
    ).stdout.decode()


def measure(folder: str, count: int, replicates: int = 0) -> dict[str, float]:
    """Run the work once, and print its figures."""
    began = time.perf_counter()
    figures = json.loads(child("work", folder, replicates)) | {"seconds": time.perf_counter() - began}
    print(
        f"{count:>9,} stomachs ({figures['used']:,.0f} used), {replicates:>3} replicates: {figures['seconds']:.1f} s "
        f"({figures['cpu']:.1f} s of CPU; {figures['work']:.1f} s after imports), {figures['megabytes']:.0f} MB"
    )
    return figures


def main() -> int:
    """Measure, and compare with the targets."""
    with tempfile.TemporaryDirectory() as folder:
        child("write", folder, STOMACHS)
        small = measure(folder, STOMACHS)
        measure(folder, STOMACHS, REPLICATES)
        child("write", folder, 10 * STOMACHS)
        large = measure(folder, 10 * STOMACHS)
    checks = [
        ("seconds", small["seconds"], SECONDS),
        ("peak MB", small["megabytes"], MEGABYTES),
        ("times as long for ten times as many, imports not counted", large["work"] / small["work"], GROWTH),
    ]
    for name, value, target in checks:
        print(f"{'ok  ' if value <= target else 'MISS'} {value:.1f} {name} (target: at most {target:g})")
    print(f"     {large['seconds'] / small['seconds']:.1f} times as long with the imports")
    return int(any(value > target for _, value, target in checks))


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["write", folder, count]:
            write_tables(Path(folder), int(count))
        case ["work", folder, replicates]:
            work(folder, int(replicates))
        case _:
            sys.exit(main())
