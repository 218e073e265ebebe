"""Holds this build to an earlier release's binary, on real files.

    python3 scripts/against_release.py BASELINE --data DIR [--time]

Each method runs by default and with `--config recommended`. Every attribute and variable of the baseline's results and
grids must be there with the same type, axes and values, and the other exports must be the same to the byte. This build
must also find the baseline's folder up to date. Only `heaviside_revision`, which counts corrections, may rise. `--time`
prints the ratio of CPU times on one thread instead.
"""

import argparse
import resource
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
from measure import BINARY


@dataclass
class Case:
    name: str
    # The method, its inputs and its flags, with the folder of the data left as {}.
    command: str
    exports: tuple[str, ...] = ()
    is_timed: bool = False


RADAR = ("madrigal", "guisdap")
CASES = [
    Case("archives", "occultation {}/occultation", is_timed=True),
    Case("lags", "isr {}/isr/esr42m_taro_20161006.nc", RADAR, is_timed=True),
    Case("dumps", "isr {}/isr/esr_taro_2016-10-06", RADAR, is_timed=True),
    Case(
        "init-file",
        "isr {}/isr/esr_taro_2016-10-06 --experiment {}/isr/init/taroLinit.mat "
        "--background {}/isr/background_esr_20161006T1145.tsv",
    ),
    Case("maps", "convection {}/convection/20130316.0600-0630.north.map.bz2", is_timed=True),
    Case("table", "convection {}/convection/dmapcrate_test.map --background {}/convection/ccmc_weimer.txt"),
    Case("drifts", "convection {}/convection"),
    Case("stations", "roti {}/roti", ("grid", "igs-roti"), is_timed=True),
]


def run(binary: str, *arguments: str | Path) -> str:
    """What it prints. Some of the real files are faulty, so an exit status of 1 passes."""
    ended = subprocess.run([binary, *arguments], capture_output=True, text=True, check=False)
    if ended.returncode > 1:
        sys.exit(ended.stderr)
    return ended.stdout


def produce(binary: str, case: Case, command: list[str], folder: Path) -> None:
    run(binary, *command, "-o", folder / "results")
    # Some stations are there twice, compressed and plain, and earlier releases mapped both.
    results = sorted(path for path in (folder / "results").glob("*.nc") if not path.match("*.[0-9][0-9][dD].nc"))
    for name in case.exports:
        run(binary, "export", *results, "--format", name, "-o", folder / name)


def is_same(old: Any, new: Any) -> bool:
    old, new = np.asarray(old), np.asarray(new)
    return old.dtype == new.dtype and np.array_equal(old, new, equal_nan=old.dtype.kind == "f")


def lost_attributes(old: Any, new: Any) -> list[str]:
    return [
        key for key in old.ncattrs() if key not in new.ncattrs() or not is_same(*(x.getncattr(key) for x in (old, new)))
    ]


def netcdf_differences(old_path: Path, new_path: Path) -> Iterator[str]:
    with netCDF4.Dataset(old_path) as old, netCDF4.Dataset(new_path) as new:
        for file in (old, new):
            file.set_auto_maskandscale(False)
            file.set_auto_chartostring(False)
        lost = lost_attributes(old, new)
        if getattr(new, "heaviside_revision", 0) > getattr(old, "heaviside_revision", np.inf):
            lost.remove("heaviside_revision")
        yield from (f"attribute {key}" for key in lost)
        for name, was in old.variables.items():
            now = new.variables.get(name)
            if now is None or now.dimensions != was.dimensions or not is_same(was[:], now[:]):
                yield f"variable {name}"
            else:
                yield from (f"attribute {name}:{key}" for key in lost_attributes(was, now))


def visible_files(folder: Path) -> list[Path]:
    files = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    return sorted(path for path in files if ".heaviside" not in path.parts)


def differences(old: Path, new: Path) -> Iterator[str]:
    names = visible_files(old)
    if not names or names != visible_files(new):
        yield "the names of the files"
        return
    for name in names:
        if name.suffix == ".nc":
            yield from (f"{name}: {what}" for what in netcdf_differences(old / name, new / name))
        elif (old / name).read_bytes() != (new / name).read_bytes():
            yield str(name)


def compare(baseline: str, case: Case, command: list[str], old: Path, new: Path) -> list[str]:
    if not old.exists():
        produce(baseline, case, command, old)
    produce(BINARY, case, command, new)
    found = list(differences(old, new))
    shutil.copytree(old / "results", new / "resumed")
    if ": 0 units done" not in run(BINARY, *command, "-o", new / "resumed"):
        found.append("the baseline's folder is not found up to date")
    return found


def cpu_ratio(baseline: str, command: list[str], output: Path, laps: int = 7) -> float:
    """This build's CPU time over the baseline's. They take turns, and the fastest lap of each counts."""
    fastest_s = {baseline: np.inf, BINARY: np.inf}
    for binary in list(fastest_s) * laps:
        shutil.rmtree(output, ignore_errors=True)
        before_s = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        run(binary, *command, "-o", output, "--threads", "1")
        fastest_s[binary] = min(fastest_s[binary], sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before_s)
    return float(fastest_s[BINARY] / fastest_s[baseline])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("baseline", help="the binary of the earlier release")
    parser.add_argument("--data", type=Path, required=True, help="the folder of real files")
    parser.add_argument("--snapshot", type=Path, help="a folder that keeps the baseline's results for the next time")
    parser.add_argument("--time", action="store_true", help="compare CPU times, not results")
    parser.add_argument("--only", nargs="+", choices=[case.name for case in CASES], help="just these cases")
    arguments = parser.parse_args()
    differs = False
    for case in CASES:
        if (arguments.only and case.name not in arguments.only) or (arguments.time and not case.is_timed):
            continue
        for config, flags in (("default", []), ("recommended", ["--config", "recommended"])):
            name = f"{case.name}-{config}"
            words = [word.format(arguments.data.resolve()) for word in case.command.split()]
            command = [*words, *flags, "--backend", "cpu", "--quiet"]
            with tempfile.TemporaryDirectory() as scratch:
                new = Path(scratch, "new")
                if arguments.time:
                    print(
                        f"{name}: {cpu_ratio(arguments.baseline, command, new):.3f} of the baseline's time", flush=True
                    )
                    continue
                old = (arguments.snapshot or Path(scratch)) / name
                found = compare(arguments.baseline, case, command, old, new)
                print(f"{name}, {len(visible_files(old))} files:", "; ".join(found[:20]) or "the same", flush=True)
                differs |= bool(found)
    sys.exit(differs)


if __name__ == "__main__":
    main()
