"""Constants under study; they move into the code that reads them once settled."""

import os
from types import SimpleNamespace

K = SimpleNamespace(warm=10, wcap=10, wide=10, gam=3, asp=1, corr=1)
for item in os.environ.get("KNOBS", "").split():
    setattr(K, item.split("=")[0], float(item.split("=")[1]))
