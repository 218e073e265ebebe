"""Prints Heaviside's speed on one thread as a ratio to each baseline, from one run. Start it with scripts/compare."""

import argparse
import io
import re
import shutil
import tarfile
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median

from baselines import convection, isr, occultation, roti
from measure import heaviside, simulate

REPEATS = 3


def our_seconds(
    scratch: Path, *arguments: str | Path, items: int | None = None, repeats: int = REPEATS
) -> tuple[float, float]:
    """The least CPU seconds an item over a few runs of the whole command, and its peak memory in MB."""
    runs = []
    for _ in range(repeats):
        shutil.rmtree(scratch / "out", ignore_errors=True)
        runs.append(heaviside(*arguments, "-o", scratch / "out", "--backend", "cpu", "--threads", "1", "--quiet"))
    counted = re.search(r"^  (\d+) \w+, ", runs[0].output, re.MULTILINE)
    if counted is None:
        raise SystemExit(f"no count in the summary:\n{runs[0].output}")
    return min(run.cpu_s for run in runs) / (items or int(counted[1])), max(run.peak_mb for run in runs)


def cpu_seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def compare_occultation(data: Path | None, scratch: Path) -> tuple[float, float, float]:
    folder = data / "occultation" if data else simulate("occultation", scratch, "--orbit-height", "800")
    archive = min(folder.glob("*.tar.gz"))
    with tarfile.open(archive) as members:
        files = [io.BytesIO(file.read()) for member in members if (file := members.extractfile(member))]
    sample = files[:: len(files) // 40]
    baseline_s = cpu_seconds(lambda: [occultation.retrieve(file) for file in sample]) / len(sample)
    return baseline_s, *our_seconds(scratch, "occultation", archive)


def compare_isr(method: str, data: Path | None, scratch: Path) -> tuple[float, float, float]:
    file = data / "isr/esr42m_taro_20161006.nc" if data else next(simulate("isr", scratch, "--beams", "4").iterdir())
    radar = isr.Radar(file)
    gates = list(radar.averaged_gates(steps=10, periods=4))
    baseline_s = cpu_seconds(lambda: [radar.fit(gate) for gate in gates]) / len(gates)
    return baseline_s, *our_seconds(scratch, "isr", file, "--method", method)


def compare_convection(data: Path | None, scratch: Path) -> tuple[float, float, float]:
    day = data / "convection/20150301.north.map.bz2" if data else simulate("convection", scratch, "--vectors", "555")
    baseline_s = min(cpu_seconds(convection.one_map) for _ in range(REPEATS))
    return baseline_s, *our_seconds(scratch, "convection", day)


def compare_roti(data: Path | None, scratch: Path) -> tuple[float, float, float]:
    if not data:
        raise SystemExit("roti needs --data: pygnss-tec finds no TEC in the simulated files")
    station = data / "roti/BELE00BRA_R_20240100000_01D_30S_MO.crx.gz"
    orbits = data / "roti/BRDC00IGS_R_20240100000_01D_MN.rnx.gz"
    # Both are short, so they take turns, and a slow spell of the machine meets both.
    turns = [
        (
            cpu_seconds(lambda: roti.tec(station, orbits)),
            our_seconds(scratch, "roti", station, orbits, items=1, repeats=1),
        )
        for _ in range(3 * REPEATS)
    ]
    return median(turn[0] for turn in turns), median(turn[1][0] for turn in turns), turns[0][1][1]


COMPARISONS: dict[str, tuple[str, str, Callable[[Path | None, Path], tuple[float, float, float]]]] = {
    "occultation": ("profile", "scipy", compare_occultation),
    "isr": ("gate", "scipy", partial(compare_isr, "bafim")),
    "joint": ("gate", "scipy", partial(compare_isr, "joint")),
    "gated": ("gate", "scipy", partial(compare_isr, "gated")),
    "convection": ("map", "scipy", compare_convection),
    "roti": ("day", "pygnss-tec", compare_roti),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", help=f"any of {', '.join(COMPARISONS)} (default: all)")
    parser.add_argument(
        "--data", type=Path, help="real files, laid out as docs/development.md says (default: simulate, without roti)"
    )
    options = parser.parse_args()
    if unknown := set(options.methods) - set(COMPARISONS):
        parser.error(f"no such method: {', '.join(unknown)}")
    print(f"{'method':<12}{'item':<9}{'baseline':<12}{'its ms':>10}{'our ms':>10}{'ratio':>8}{'our MB':>8}")
    for method in options.methods or [name for name in COMPARISONS if options.data or name != "roti"]:
        item, baseline, compare = COMPARISONS[method]
        with tempfile.TemporaryDirectory() as scratch:
            baseline_s, our_s, peak_mb = compare(options.data, Path(scratch))
        figures = f"{1e3 * baseline_s:10.4g}{1e3 * our_s:10.4g}{baseline_s / our_s:8.1f}{peak_mb:8.0f}"
        print(f"{method:<12}{item:<9}{baseline:<12}{figures}", flush=True)


if __name__ == "__main__":
    main()
