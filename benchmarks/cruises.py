"""Reading NMD Biotic XML: time and memory for 40 MB of real cruises, and for ten times that.

The larger folder holds the same three cruises ten times, under other numbers. Each run is a fresh process.
"""

import os
import re
import sys
import tempfile
import zipfile
from pathlib import Path

from _measuring import Targets, in_process

SOURCES = Path(os.environ.get("BIFROST_SOURCES") or Path(__file__).parents[2] / "shared" / "sources")
READ = "import sys, bifrost_fit as bf; print(len(bf.read_data(sys.argv[1])['stomachs']))"


def measured(copies: int) -> tuple[float, float]:
    """Return the seconds and the GB."""
    with tempfile.TemporaryDirectory() as folder, zipfile.ZipFile(SOURCES / "stomachs" / "cod_20.zip") as archive:
        for at, name in enumerate(x for x in archive.namelist() if "input/biotic/" in x and x.endswith(".xml")):
            for copy in range(copies):
                text = re.sub(rb'missionnumber="\d+"', b'missionnumber="%d"' % copy, archive.read(name))
                Path(folder, f"{at}-{copy}.xml").write_bytes(text)
        size = sum(path.stat().st_size for path in Path(folder).iterdir())
        seconds, memory, printed = in_process([sys.executable, "-c", READ, folder])
    print(f"{size / 1e6:.0f} MB with {printed.strip()} stomachs: {seconds:.1f} s, {memory:.2f} GB")
    return seconds, memory


if __name__ == "__main__":
    targets, (seconds, memory), (longer, _) = Targets(), measured(1), measured(10)
    targets.check("Three cruises", seconds, " s", most=10)
    targets.check("Their peak memory", memory, " GB", most=0.5)
    targets.check("Ten times as much, in time", longer / seconds, "×", most=11)
    targets.exit()
