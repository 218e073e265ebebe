"""Holds every kind of result and export to other people's readers, and runs the Python example.

Its argument is the binary. Results must open in xarray and ncdump, and pass compliance-checker's CF 1.11.
"""

import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import h5py
import matplotlib
import numpy as np
import scipy.io
import xarray as xr
from compliance_checker.suite import CheckSuite

ROOT = Path(__file__).resolve().parents[1]

# Dimensions and variables that users' scripts rely on. A name that ends in + has its _sd too.
PROMISED = {
    "occultation": (
        "profile altitude",
        "id time latitude longitude nmf2+ hmf2+ vtec+ ne+ ne_abel layer_covariance cost iterations converged quality",
    ),
    "isr": (
        "time beam gate",
        (
            "altitude ne+ ti+ te+ velocity+ o_fraction+ ne_filtered+ ti_filtered+ te_filtered+ velocity_filtered+ "
            "o_fraction_filtered+ ne_raw chi2 status"
        ),
    ),
    "convection": (
        "time mlat mlt",
        (
            "potential+ e_north e_east v_north v_east n_vectors rmse rmse_background rmse_cv background_scale "
            "cross_polar_cap_potential status"
        ),
    ),
    "roti": (
        "sample",
        (
            "time satellite arc stec rot roti rot_map roti_map roti_map_rms elevation azimuth ipp_latitude ipp_longitude "
            "flags"
        ),
    ),
    "roti-grid": ("time latitude longitude", "roti_median roti_max count"),
}

# With the demo, these give the variables that only some runs have.
SIMULATED = [
    "simulate isr --scene volume --beams 6 --gates 12 --steps 8 -o volume/in",
    "isr volume/in -o volume/results --config recommended",
    "convection demo/convection/input -o track/results --at track.csv --config recommended --set mlt_step_h=6",
    "export demo/roti/results --format grid -o grid/results",
]

REAL = [
    "occultation {}/occultation/loose -o real/results",
    "isr {}/isr/esr_taro_2016-10-06 -o dumps/results",
    "isr {}/isr/esr42m_taro_20161006.nc -o real/results",
    "convection {}/convection/dmapcrate_test.map -o real/results",
    "roti {}/roti/KNMI283M.17_.ismr -o real/results",
    "roti {}/roti/delf0010.21d -o real/results",
]


def cf_errors(path):
    """What compliance-checker calls errors, but for the unit TECU, which UDUNITS does not know."""
    suite = CheckSuite()
    suite.load_all_available_checkers()
    with suite.load_dataset(str(path)) as dataset:
        results, crashes = suite.run_all(dataset, ["cf:1.11"])["cf:1.11"]
        # This check looks for a `cf_role`, which CF does not define for points, and raises if there is none.
        if getattr(dataset, "featureType", "") == "point":
            crashes.pop("check_domain_variables", None)
    assert results and not crashes, (path, crashes)
    failed = [result for result in results if result.weight == 3 and result.value[0] < result.value[1]]
    return [message for result in failed for message in result.msgs or [result.name] if '"TECU' not in message]


def check(path):
    subprocess.run(["ncdump", path], check=True, stdout=subprocess.DEVNULL)
    errors = cf_errors(path)
    assert not errors, (path, errors)
    with xr.open_dataset(path) as result:
        result.load()
        dimensions, names = (text.split() for text in PROMISED[result.attrs["method"]])
        wanted = {name.rstrip("+") for name in names} | {name.replace("+", "_sd") for name in names}
        assert set(dimensions) <= set(result.sizes) and wanted <= set(result.variables), path
        if result.attrs["method"] != "roti-grid":
            assert {"heaviside_version", "heaviside_format", "backend", "inputs", "settings"} <= set(result.attrs), path
        if result.attrs["method"] == "isr":
            drawn = result.ne.isel(beam=0).plot(x="time", y="altitude")
            assert drawn.get_array().count() == np.isfinite(result.ne.isel(beam=0)).sum(), path
            drawn.figure.clear()
        assert result.time.min() > np.datetime64("2000-01-01"), path
        for name, variable in result.variables.items():
            assert "long_name" in variable.attrs and "units" in variable.attrs | variable.encoding, (path, name)
            if name in ("quality", "status", "flags"):
                values = variable.attrs.get("flag_masks", variable.attrs.get("flag_values"))
                assert len(values) == len(variable.attrs["flag_meanings"].split()), (path, name)
            if name in ("id", "satellite"):
                assert isinstance(variable.values[0], str), (path, name)
        return result.attrs["method"]


def check_radar_exports(run, folder):
    """h5py and SciPy find the result's values, with each format's own sign of velocity."""
    for name in ("madrigal", "guisdap"):
        run(f"export demo/isr/results --format {name} -o {name}")
    with xr.open_dataset(next(folder.glob("demo/isr/results/*.nc"))) as result:
        beam = result.isel(beam=0)
        with h5py.File(next(folder.glob("madrigal/*.hdf5"))) as file:
            table = file["Data/Table Layout"][:]
        assert np.array_equal(table["vo"], beam.velocity.values.ravel())
        assert np.array_equal(table["dne"], beam.ne_sd.values.ravel())
        first = scipy.io.loadmat(min(folder.glob("guisdap/*/*.mat")))
        assert np.array_equal(first["r_param"][:, 4], -beam.velocity[0])
        assert np.array_equal(first["r_error"][:, 0], beam.ne_sd[0])


def main(binary):
    warnings.simplefilter("error", xr.SerializationWarning)
    matplotlib.use("agg")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)

        def run(command):
            data = Path(os.environ.get("HEAVISIDE_FIELD_DATA", ""), "data").resolve()
            words = [word.format(data) for word in command.split()]
            subprocess.run([Path(binary).resolve(), *words], cwd=folder, check=True, stdout=subprocess.DEVNULL)

        run("demo")
        (folder / "track.csv").write_text("time,latitude,longitude\n2024-03-20T00:03,70,20\n2024-03-20T00:04,75,25\n")
        for command in SIMULATED + (REAL if "HEAVISIDE_FIELD_DATA" in os.environ else []):
            run(command)
        results = sorted(folder.glob("**/results/*.nc"))
        assert {check(path) for path in results} == set(PROMISED)
        check_radar_exports(run, folder)
        example = [sys.executable, ROOT / "examples/peaks.py", *folder.glob("demo/occultation/results/*.nc")]
        assert "hmf2" in subprocess.check_output(example, text=True)
        print(f"{len(results)} results open in xarray and ncdump, and follow CF 1.11")


if __name__ == "__main__":
    main(sys.argv[1])
