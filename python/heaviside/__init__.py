"""Ionospheric quantities with error bars.

Each call returns the Dataset that the `heaviside` command would write; several results are joined as by `open`. They
share these keywords:

- `config`: a settings file, or a built-in one such as "recommended". Other keywords override it.
- `output`: a folder to keep the results in, so that the same call resumes. The Dataset is then lazy, and has this call's
  results alone; `open` gives the whole folder.
- `progress`: whether to show it on standard error; by default, in a terminal or a notebook.
- `backend`, `adapter`, `threads`, `force`, `update`: as the command's flags.

An input that cannot be read gives an `InputWarning` and costs no other its result. If none can, `InputError` is raised.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from heaviside._errors import HeavisideError, InputError, InputWarning, SettingsError
from heaviside._native import __version__

# The command starts through this module too, and must not wait for xarray.
if TYPE_CHECKING:
    from xarray import Dataset

    from heaviside._inputs import Location, Source

__all__ = [
    "HeavisideError",
    "InputError",
    "InputWarning",
    "SettingsError",
    "__version__",
    "convection",
    "isr",
    "occultation",
    "open",
    "roti",
]


def _run(method: str, inputs: tuple[Source, ...], settings: dict[str, Any]) -> Dataset:
    from heaviside._call import call

    return call(method, inputs, **settings)


def occultation(*inputs: Source, config: Location | None = None, **settings: Any) -> Dataset:
    """Electron density profiles from GNSS radio occultations.

    Inputs are CDAAC files, archives, folders or tables; in memory, the columns of an occultation table.
    Settings are the keys of a settings file, as in `layers=3` or `aid="profiles"`.
    """
    return _run("occultation", inputs, {"config": config, **settings})


def isr(*inputs: Source, config: Location | None = None, **settings: Any) -> Dataset:
    """Plasma parameters from incoherent scatter.

    Inputs are lag-profile files or EISCAT dumps; in memory, a Dataset laid out as a lag-profile file.
    Settings are the keys of a settings file, as in `method="joint"`, and the files `experiment` and `background`.
    """
    return _run("isr", inputs, {"config": config, **settings})


def convection(*inputs: Source, config: Location | None = None, **settings: Any) -> Dataset:
    """Maps of electric potential from line-of-sight drifts.

    Inputs are SuperDARN files, PFISR files or tables; in memory, the columns of a drift table or an `isr` result.
    Settings are the keys of a settings file, as in `model="network"`, and the files `background`, `rst_tables` and `at`.
    """
    return _run("convection", inputs, {"config": config, **settings})


def roti(*inputs: Source, config: Location | None = None, **settings: Any) -> Dataset:
    """ROT and ROTI from GNSS ground stations.

    Inputs are RINEX, SP3, ISMR or Cmn files or tables; in memory, the columns of a TEC table.
    Settings are the keys of a settings file, as in `window_s=600`, and the file `stations`.
    """
    return _run("roti", inputs, {"config": config, **settings})


def open(folder: Location, pattern: str = "*.nc") -> Dataset:
    """A run's results, joined lazily, with repeats dropped.

    `pattern` picks among them, as "*.north.nc" or "beata*.nc" do; they must be of one method, hemisphere and set of gates.
    """
    from heaviside._results import open_folder

    return open_folder(folder, pattern)
