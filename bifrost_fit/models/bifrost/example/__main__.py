"""Writes the simulated example into a folder."""

import sys

from bifrost_fit.models.bifrost.example.generate import generate

if __name__ == "__main__":
    generate().write(sys.argv[1], overwrite=True)
