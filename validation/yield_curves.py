"""One grid of cod F through Bifrost, Aggmult and the cod model, on the public data, as the manual quotes it.

Run: python validation/yield_curves.py [PICTURE.png]
"""

import sys

import bifrost_fit as bf

if __name__ == "__main__":
    data = bf.datasets.barents()
    models = [
        bf.Bifrost(data, years=(1972, 2014)),
        bf.Aggmult(data, years=(1972, 2014)),
        bf.Cod(bf.datasets.barents_cod()),
    ]
    curves = bf.yield_curves([bf.fit(model) for model in models], seed=1)
    print(curves)
    if len(sys.argv) > 1:
        curves.plot().savefig(sys.argv[1], dpi=100)
