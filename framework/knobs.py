"""Constants under study; they move into the code that reads them once settled."""

import os
from types import SimpleNamespace

K = SimpleNamespace(
    gm=10.0, least=14.0, usual=8.0, up=10.0, down=100.0, move=10.0, anchor=1.0, force=4.0,
    cap=0.01, capc=0.05, gamma=0.3, geo=0.0, norm=1.0, start=1.0, corr=1.0, near=1.0, socres=0.0,
    loose=0.0, damp=1.0, aff=1.0, floor=1.0, slack=10.0, a=0.0, b=0.0, c=0.0,
)
for item in os.environ.get("KNOBS", "").split():
    setattr(K, item.split("=")[0], float(item.split("=")[1]))
