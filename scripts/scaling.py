"""Prints how time and memory grow with the input and with threads, each as a ratio to a smaller run beside it.

It needs a release build, Python's standard library, and about 3 GB of scratch space.
"""

import argparse
import random
import shutil
import tempfile
from datetime import datetime, timedelta
from pathlib import Path

from measure import Run, heaviside, simulate


def run(method: str, inputs: list[Path], scratch: Path, threads: int, *options: str, repeats: int = 1) -> Run:
    """The fastest of some runs."""
    hardware, runs = ["--backend", "cpu", "--threads", str(threads)], []
    for _ in range(repeats):
        shutil.rmtree(scratch / "out", ignore_errors=True)
        runs.append(heaviside(method, *inputs, "-o", scratch / "out", "--quiet", *hardware, *options))
    return min(runs, key=lambda run: run.wall_s)


def tenfold(files: list[Path]) -> list[Path]:
    """Ten copies of each file. Simulating takes far longer than solving."""
    return [Path(shutil.copy(file, file.with_name(f"{copy}{file.name}"))) for copy in range(10) for file in files]


def show(label: str, measured: Run, base: Run) -> None:
    figures = f"{measured.wall_s:9.2f}{measured.wall_s / base.wall_s:8.2f}"
    print(f"{label:<52}{figures}{measured.peak_mb:9.0f}{measured.peak_mb / base.peak_mb:8.2f}", flush=True)


def occultation(scratch: Path) -> None:
    days = sorted(simulate("occultation", scratch, "--count", "4000", "--days", "7").glob("*.tar.gz"))
    week = run("occultation", days, scratch, 2, repeats=3)
    show("occultation: a week of 4,000 a day, 2 threads", week, week)
    show("  ten weeks", run("occultation", tenfold(days), scratch, 2), week)
    show("  a week, 1 thread", run("occultation", days, scratch, 1, repeats=3), week)
    print(f"  a day's result takes {sum(path.stat().st_size for path in (scratch / 'out').glob('*.nc')) / 7e6:.0f} MB")


def isr(scratch: Path) -> None:
    def volume(steps: int) -> list[Path]:
        return [simulate("isr", scratch, "--beams", "100", "--gates", "100", "--step", "1", "--steps", str(steps))]

    short = run("isr", inputs := volume(150), scratch, 2)
    show("isr: 150 s of 100 beams by 100 gates, 2 threads", short, short)
    show("  the same with joint", run("isr", inputs, scratch, 2, "--method", "joint"), short)
    show("  600 s", run("isr", volume(600), scratch, 2), short)


def roti(scratch: Path) -> None:
    def network(stations: int, step_s: int) -> list[Path]:
        shutil.rmtree(scratch / "roti", ignore_errors=True)
        return [simulate("roti", scratch, "--stations", str(stations), "--hours", "24", "--interval", str(step_s))]

    [folder] = network(20, 30)
    few = run("roti", [folder], scratch, 1, repeats=3)
    show("roti: 20 station-days, 1 thread", few, few)
    show(
        "  200 station-days",
        run("roti", [folder / "SIMULATED_GN.rnx", *tenfold(list(folder.glob("*.gz")))], scratch, 1),
        few,
    )
    for step_s in (10, 1):
        # The same band and window in samples, and the same convexity, so that only the arcs' length changes.
        settings = f"interval_s = 0\nwindow_s = {10 * step_s}\ntrend_reach_s = {5 * step_s}\nmu = {step_s**2 / 4.5}"
        (scratch / "arcs.toml").write_text(settings)
        measured = run("roti", network(2, step_s), scratch, 1, "--config", str(scratch / "arcs.toml"), repeats=3)
        few = measured if step_s == 10 else few
        show("roti: 2 station-days at 10 s, 1 thread" if step_s == 10 else "  arcs ten times as long", measured, few)


def tables(scratch: Path) -> None:
    """One table that holds many units."""
    start, table, draw = datetime(2018, 6, 14), scratch / "table.csv", random.Random(1).uniform

    def drifts(days: int) -> str:
        times = [(start + timedelta(hours=6 * index)).isoformat() for index in range(4 * days)]
        rows = (
            f"{time},{draw(62, 80):.3f},{draw(0, 360):.3f},{draw(0, 360):.1f},{draw(-500, 500):.1f},50"
            for time in times
            for _ in range(500)
        )
        return "\n".join(["time,latitude,longitude,azimuth,velocity,velocity_sd", *rows])

    def tec(stations: int) -> str:
        times = [(start + timedelta(seconds=30 * index)).isoformat() for index in range(120)]
        links = [f"S{station:03},G{satellite:02}" for station in range(stations) for satellite in range(1, 9)]
        return "\n".join(
            [
                "time,station,satellite,tec,elevation",
                *(f"{time},{link},{draw(20, 20.02):.3f},45" for link in links for time in times),
            ]
        )

    for method, make, count, what in (
        ("convection", drifts, 4, "days of geographic drifts"),
        ("roti", tec, 30, "stations"),
    ):
        runs = []
        for size in (count, 10 * count):
            table.write_text(make(size))
            runs.append(run(method, [table], scratch, 1, "--config", "recommended", repeats=3))
        show(f"{method}: a table of {count} {what}", runs[0], runs[0])
        show(f"  {10 * count}, at {runs[1].cpu_s / runs[0].cpu_s:.1f} times the CPU", runs[1], runs[0])


def main() -> None:
    benchmarks = {"occultation": occultation, "isr": isr, "roti": roti, "tables": tables}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", help=f"any of {', '.join(benchmarks)} (default: all)")
    methods = parser.parse_args().methods or list(benchmarks)
    if unknown := set(methods) - set(benchmarks):
        parser.error(f"no such method: {', '.join(unknown)}")
    print(f"{'':<52}{'wall s':>9}{'ratio':>8}{'peak MB':>9}{'ratio':>8}")
    for method in methods:
        with tempfile.TemporaryDirectory() as scratch:
            benchmarks[method](Path(scratch))


if __name__ == "__main__":
    main()
