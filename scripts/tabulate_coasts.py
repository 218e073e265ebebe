"""Writes src/plot/coasts.txt from Natural Earth's 1:110m land, which is in the public domain.

Usage: npm pack world-atlas@2 && python3 scripts/tabulate_coasts.py world-atlas-2.0.2.tgz
"""

import json
import sys
import tarfile
from itertools import accumulate, pairwise
from pathlib import Path

HEADER = """# Coastlines from Natural Earth (public domain) through world-atlas; made by scripts/tabulate_coasts.py.
# A coast a line: its first longitude and latitude, and then the steps, in tenths of a degree.
"""


def main() -> None:
    with tarfile.open(sys.argv[1]) as package:
        member = package.extractfile("package/land-110m.json")
        if member is None:
            raise SystemExit("the package has no land-110m.json")
        topology = json.load(member)
    scale, origin = topology["transform"]["scale"], topology["transform"]["translate"]
    lines = []
    for arc in topology["arcs"]:
        axes = [[round(10 * (origin[k] + scale[k] * at)) for at in accumulate(step[k] for step in arc)] for k in (0, 1)]
        points = pairwise([(0, 0), *zip(*axes, strict=True)])
        lines.append(" ".join(f"{to[0] - at[0]} {to[1] - at[1]}" for at, to in points))
    (Path(__file__).parent.parent / "src/plot/coasts.txt").write_text(HEADER + "\n".join(lines) + "\n")


if __name__ == "__main__":
    main()
