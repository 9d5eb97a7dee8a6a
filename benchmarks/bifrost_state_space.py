"""Bifrost with survey error, on the public data: from nothing, and warm."""

import sys
import tempfile

from _measuring import Targets, best_of, in_process

import bifrost_fit as bf

FIT = "import bifrost_fit as bf; assert bf.fit(bf.BifrostStateSpace(bf.datasets.barents_2023())).converged"


def main() -> None:
    targets, model = Targets(), bf.BifrostStateSpace(bf.datasets.barents_2023())
    with tempfile.TemporaryDirectory() as cache:
        cold, memory, _ = in_process([sys.executable, "-c", FIT], JAX_COMPILATION_CACHE_DIR=cache)
    targets.check(f"A first fit takes {cold:.0f} s with compiling. Its peak memory", memory, " GB", most=2)
    targets.check("Warm fit with errors", best_of(3, lambda: bf.fit(model).history()), " s", most=5)
    targets.exit()


if __name__ == "__main__":
    main()
