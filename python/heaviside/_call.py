"""One call as one run of the engine. That is a process of its own, which holds no GIL and can be stopped at once."""

import json
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from heaviside._errors import InputError, InputWarning, SettingsError
from heaviside._inputs import Location, Source, as_path, flattened
from heaviside._results import join

BY_STATION = ("convection", "roti")
SWITCHES = ("force", "update")
FILES = ("at", "background", "experiment", "rst_tables", "stations")

# The command's flags whose keys have a unit or a longer name.
KEYS = {
    "elevation_mask": "elevation_mask_deg",
    "integrate": "integrate_s",
    "max_height": "max_height_km",
    "min_height": "min_height_km",
    "solar_flux": "solar_flux_sfu",
    "window": "window_s",
}


def _toml(value: Any) -> str:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return repr(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False, default=str)


def _flags(settings: Mapping[str, Any], scratch: Path) -> list[str]:
    flags = []
    for key, value in settings.items():
        if value is None:
            continue
        if key in SWITCHES:
            flags += [f"--{key}"] if value else []
        elif key in FILES:
            given = os.fspath(value) if isinstance(value, str | os.PathLike) else as_path(value, scratch / key)
            flags.append(f"--{key.replace('_', '-')}={os.path.expanduser(given)}")
        elif key == "exclude":
            flags += [f"--exclude={name}" for name in np.atleast_1d(value)]
        else:
            flags.append(f"--set={KEYS.get(key, key)}={_toml(value)}")
    return flags


def _execute(arguments: list[str], progress: bool) -> tuple[int, list[str], list[str]]:
    """The exit status, the messages, and the names of the results."""
    messages: list[str] = []
    results = []
    # In another folder, a `heaviside` of the user's own could shadow this package.
    start = (
        f"import sys; sys.path[0] = {str(Path(__file__).parent.parent)!r}; from heaviside.__main__ import main; main()"
    )
    with subprocess.Popen(
        [sys.executable, "-c", start, *arguments],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        encoding="utf-8",
        errors="replace",
        env=os.environ | {"HEAVISIDE_PERCENT": "1", "HEAVISIDE_LIST_RESULTS": "1"},
    ) as process:
        try:
            for line in map(str.rstrip, process.stderr or []):
                if line.startswith("percent: "):
                    if progress:
                        print(f"\r{arguments[0]}: {line.split()[1]} %", end="", file=sys.stderr, flush=True)
                elif line.startswith("result: "):
                    results.append(line.removeprefix("result: "))
                elif line.startswith(("error: ", "warning: ")) or not messages:
                    messages.append(line)
                else:
                    messages[-1] += f"\n{line}"
            return process.wait(), messages, results
        finally:
            process.kill()
            if progress:
                print(file=sys.stderr)


def call(
    command: str,
    inputs: Sequence[Source],
    /,
    config: Location | None = None,
    output: Location | None = None,
    progress: bool | None = None,
    **settings: Any,
) -> xr.Dataset:
    if progress is None:
        progress = sys.stderr.isatty() or "ipykernel" in sys.modules
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        paths = [
            as_path(
                data, scratch / "input", by_content=True, station=f"input{index}" if command in BY_STATION else None
            )
            for index, data in enumerate(flattened(inputs))
        ]
        if not paths:
            raise TypeError(f"{command}() needs an input")
        folder = os.path.expanduser(output) if output else os.fspath(scratch / "results")
        flags = _flags(settings, scratch) + ([f"--config={os.fspath(config)}"] if config else [])
        status, messages, results = _execute([command, "--quiet", f"--output={folder}", *flags, *paths], progress)
        causes = "\n".join(message.removeprefix("error: ") for message in messages).replace(name + os.sep, "")
        if status == 2:
            raise SettingsError(causes)
        for message in messages if results else []:
            warnings.warn(message.split(": ", 1)[-1].replace(name + os.sep, ""), InputWarning, stacklevel=4)
        whole = join([Path(folder, result) for result in results], lazy=bool(output))
        if status not in (0, 1) or whole is None:
            raise InputError(causes or f"the engine ended with status {status}")
        return whole
