"""The diagnostics of Bifrost on the public Barents Sea data, as docs/bifrost.md quotes them.

Run: python validation/real_data.py
"""

import bifrost_fit as bf

if __name__ == "__main__":
    fit = bf.fit(bf.Bifrost(bf.datasets.barents(), years=(1972, 2014)))
    print(fit.diagnose(refits=200))
