"""Opens every kind of result with xarray and ncdump, and runs the Python example. Its argument is the binary."""

import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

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
}

REAL = [
    ("occultation", "occultation/loose"),
    ("isr", "isr/esr_taro_2016-10-06"),
    ("convection", "convection/dmapcrate_test.map"),
    ("roti", "roti/KNMI283M.17_.ismr"),
    ("roti", "roti/delf0010.21d"),
]


def check(path):
    subprocess.run(["ncdump", path], check=True, stdout=subprocess.DEVNULL)
    with xr.open_dataset(path) as result:
        result.load()
        dimensions, names = (text.split() for text in PROMISED[result.attrs["method"]])
        wanted = {name.rstrip("+") for name in names} | {name.replace("+", "_sd") for name in names}
        assert set(dimensions) <= set(result.sizes) and wanted <= set(result.variables), path
        assert {"heaviside_version", "heaviside_format", "backend", "inputs", "settings"} <= set(result.attrs), path
        assert result.time.min() > np.datetime64("2000-01-01"), path
        for name, variable in result.variables.items():
            assert "long_name" in variable.attrs and "units" in variable.attrs | variable.encoding, (path, name)
            if name in ("quality", "status", "flags"):
                values = variable.attrs.get("flag_masks", variable.attrs.get("flag_values"))
                assert len(values) == len(variable.attrs["flag_meanings"].split()), (path, name)
            if name in ("id", "satellite"):
                assert isinstance(variable.values[0], str), (path, name)
        return result.attrs["method"]


def main(binary):
    warnings.simplefilter("error", xr.SerializationWarning)
    with tempfile.TemporaryDirectory() as scratch:
        subprocess.run([binary, "demo", "-o", scratch], check=True)
        if field_data := os.environ.get("HEAVISIDE_FIELD_DATA"):
            for method, name in REAL:
                output = Path(scratch, "real", "results")
                subprocess.run([binary, method, Path(field_data, "data", name), "-o", output, "--quiet"], check=True)
        results = sorted(Path(scratch).glob("*/results/*.nc"))
        assert {check(path) for path in results} == set(PROMISED)
        example = [sys.executable, ROOT / "examples/peaks.py", *Path(scratch).glob("occultation/results/*.nc")]
        assert "hmf2" in subprocess.check_output(example, text=True)
        print(f"{len(results)} results open in xarray and ncdump")


if __name__ == "__main__":
    main(sys.argv[1])
