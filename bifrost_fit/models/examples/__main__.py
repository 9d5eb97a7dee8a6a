"""Writes the simulated examples into a folder."""

import sys
from pathlib import Path

from bifrost_fit.models.examples import generate, state_space, whole_sea

if __name__ == "__main__":
    generate.generate().write(Path(sys.argv[1], "example"), overwrite=True)
    state_space.generate()[0].write(Path(sys.argv[1], "example-state-space"), overwrite=True)
    whole_sea.generate()[0].write(Path(sys.argv[1], "example-sea"), overwrite=True)
