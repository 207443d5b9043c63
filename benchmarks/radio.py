"""What the radio network costs in virtual time, in CPU seconds and as ratios.

    python benchmarks/radio.py scale
    python benchmarks/radio.py plain OLD_PYTHON

`scale` runs 100 and 1,000 agents at one density, with a reach and three hops. `plain` runs a
scenario without any radio key here, and with the Python of another checkout, by turns.
"""

import math
import subprocess
import sys
import time
from statistics import median
from typing import Any

from anchorwatch.emulator import run

AREA_PER_AGENT = 150  # square metres: about five neighbours within a reach of 15 m
PLAIN = """
import time
from anchorwatch.emulator import run
ranging = {"period": "200ms", "sigma": 0.5, "max_range": 200}
run("demo", overrides={"ranging": ranging, "duration": 1}, virtual=True)
began = time.process_time()
run("demo", overrides={"ranging": ranging, "duration": 40}, virtual=True)
print(time.process_time() - began)
"""


def network(agents: int) -> dict[str, Any]:
    side = math.sqrt(agents * AREA_PER_AGENT)
    return {
        **{"version": 1, "area": [0, 0, side, side], "duration": 2, "agents": agents},
        "anchors": {"count": agents, "layout": "grid", "fault_probability": 0.1},
        "ranging": {"period": "500ms", "sigma": 0.5, "max_range": 20},
        "detector": {"method": "factor-graph"},
        "link": {"latency": "20ms"},
        "radio": {"reach": 15, "hops": 3},
    }


def cost(agents: int, seed: int) -> float:
    began = time.process_time()
    run(network(agents) | {"seed": seed}, virtual=True)
    return (time.process_time() - began) / agents


def scale() -> None:
    cost(10, 0)  # loads the compiled code
    small, large = median(cost(100, seed) for seed in range(5)), cost(1000, 0)
    print(f"per agent: {small * 1e3:.1f} ms with 100 and {large * 1e3:.1f} ms with 1,000")
    print(f"1,000 agents against 100: {large / small:.2f} times the cost per agent")


def plain(old_python: str) -> None:
    def seconds(python: str) -> float:
        return float(subprocess.check_output([python, "-I", "-c", PLAIN], text=True))

    old, new = zip(*((seconds(old_python), seconds(sys.executable)) for _ in range(9)), strict=True)
    print(f"{min(old) / min(new):.2f} times as fast as the other, by the best of nine runs each")
    print(f"{median(old) / median(new):.2f} by the median")


if __name__ == "__main__":
    {"scale": scale, "plain": plain}[sys.argv[1]](*sys.argv[2:])
