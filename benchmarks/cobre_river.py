"""Cobre on the river of `studies.river`. It prints one line of JSON: python cobre_river.py PEERS_FOLDER ITERATIONS

Cobre's stages last a day, so a week's energy is divided by 7 and the bound multiplied by it.
"""

import importlib
import json
import sys
import tempfile
import time
from pathlib import Path

import cobre
import numpy as np
from studies import RIVER, river_profiles

DAYS = 7

sys.path.append(sys.argv[1])
peer = importlib.import_module("cobre_brazil")
demand, shape, factors = river_profiles()
lakes = zip(RIVER["mwh"], RIVER["turbine_mw"], RIVER["below"], strict=True)
case = {
    "inflow_mw": (shape[:, None, None] * factors[:, None] * np.array(RIVER["mean_inflow_mw"])).tolist(),
    "load_mw": demand[:, None].tolist(),
    "hydros": [peer.reservoir(number, 0, mwh / DAYS, mw, below) for number, (mwh, mw, below) in enumerate(lakes)],
    "initial_mwh": [mwh / DAYS / 2 for mwh in RIVER["mwh"]],
    "thermals": [peer.thermal(number, 0, *unit) for number, unit in enumerate(RIVER["thermal"])],
    "shedding": RIVER["shedding"],
    "spill": 0.01,
    "cost_scale": 1e3,
}
with tempfile.TemporaryDirectory() as folder:
    peer.write_case(Path(folder), case, int(sys.argv[2]), 1, None, 0)
    study = cobre.Study(Path(folder), output_dir=Path(folder) / "output", threads=1)
    started = time.perf_counter()
    policy = study.train()
    print(json.dumps({"bound": DAYS * policy.final_lower_bound, "seconds": time.perf_counter() - started}))
