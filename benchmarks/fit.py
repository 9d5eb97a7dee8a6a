"""The Bifrost fit to the public data: from nothing, from the compilation cache, and warm."""

import sys
import tempfile

from _measuring import Targets, best_of, in_process

import bifrost_fit as bf

FIT = "import bifrost_fit as bf; assert bf.fit(bf.Bifrost(bf.datasets.barents())).converged"


def main() -> None:
    targets = Targets()
    model = bf.Bifrost(bf.datasets.barents())
    with tempfile.TemporaryDirectory() as cache:
        cold, memory, _ = in_process([sys.executable, "-c", FIT], JAX_COMPILATION_CACHE_DIR=cache)
        cached, _, _ = in_process([sys.executable, "-c", FIT], JAX_COMPILATION_CACHE_DIR=cache)
    targets.check("Cold start: import, build the tables, compile, fit", cold, " s", most=60)
    targets.check("Peak memory", memory, " GB", most=2)
    targets.check(f"A second process ({cached:.1f} s) is faster by", cold / cached, "×", least=2)
    targets.check("Warm fit with errors", best_of(5, lambda: bf.fit(model)), " s", most=2)
    targets.exit()


if __name__ == "__main__":
    main()
