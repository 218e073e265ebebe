import _thread
import shutil
import signal
import subprocess
import sys
import threading
from pathlib import Path

import heaviside
import numpy as np
import pandas as pd
import pytest
import xarray as xr

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.filterwarnings("ignore::heaviside.InputWarning")


def command(*arguments):
    subprocess.run([Path(sys.executable).with_name("heaviside"), *map(str, arguments)], check=True)


def simulated(folder, method, *options):
    command("simulate", method, *options, "-o", folder)
    return next(path for path in sorted(folder.iterdir()) if "truth" not in path.name)


def tec_table(folder):
    times = pd.date_range("2024-03-20", periods=60, freq="30s")
    tec = np.random.default_rng(1).normal(size=60).cumsum()
    pd.DataFrame({"time": times, "satellite": "G07", "tec": tec, "station": "TEST"}).to_csv(
        folder / "tec.csv", index=False
    )
    return folder / "tec.csv"


CASES = {
    "occultation": (lambda at: simulated(at, "occultation", "--count", 4, "--format", "csv"), {"layers": 3}),
    "isr": (lambda at: simulated(at, "isr", "--steps", 6), {"method": "joint"}),
    "convection": (lambda at: simulated(at, "convection", "--maps", 2, "--format", "csv"), {"model": "network"}),
    "roti": (tec_table, {"window": 600}),
}


@pytest.mark.parametrize("method", CASES)
def test_the_call_the_call_on_arrays_and_the_command_agree(method, tmp_path):
    make, settings = CASES[method]
    path = make(tmp_path)
    command(method, path, "-o", tmp_path / "out", *(f"--{key}={value}" for key, value in settings.items()))
    written = xr.load_dataset(next((tmp_path / "out").glob("*.nc")), decode_timedelta=False)
    if method == "isr":
        arrays = xr.load_dataset(path)
    else:
        arrays = {name: column.to_numpy() for name, column in pd.read_csv(path).items()}
    named_after_the_file = ["source_file", "station"]
    for source in (path, arrays):
        called = getattr(heaviside, method)(source, **settings)
        xr.testing.assert_equal(*(data.drop_vars(named_after_the_file, errors="ignore") for data in (called, written)))


def test_errors_name_their_cause(tmp_path):
    path = tec_table(tmp_path)
    with pytest.raises(heaviside.SettingsError, match="windw_s"):
        heaviside.roti(path, windw_s=600)
    with pytest.raises(heaviside.InputError, match="absent.rnx: no such file"):
        heaviside.roti(tmp_path / "absent.rnx")
    with pytest.warns(heaviside.InputWarning, match="absent.rnx"):
        assert heaviside.roti(path, tmp_path / "absent.rnx", config="recommended").sizes["sample"] == 60


def test_ctrl_c_stops_a_call(tmp_path):
    path = simulated(tmp_path, "convection", "--maps", 700, "--vectors", 200)
    # A shell starts its background jobs with the signal ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(0.5, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        heaviside.convection(path, model="network", threads=1, output=tmp_path / "out")
    assert not list(tmp_path.glob("out/*.nc"))


def test_open_is_lazy_and_drops_repeats(tmp_path):
    path = simulated(tmp_path / "in", "occultation", "--count", 5)
    shutil.copy(path, path.with_name("copy.tar.gz"))
    command("occultation", tmp_path / "in", "-o", tmp_path / "out")
    joined = heaviside.open(tmp_path / "out")
    assert len(list(tmp_path.glob("out/*.nc"))) == 2 and joined.ne.shape[0] == 5 and joined.ne.chunks


def test_open_joins_days_of_maps(tmp_path):
    table = pd.read_csv(simulated(tmp_path, "convection", "--maps", 2, "--format", "csv"), parse_dates=["time"])
    later = table.assign(time=table.time + pd.Timedelta(days=1), station="other")
    joined = heaviside.convection(table, later, lattice=10)
    assert (
        joined.sizes["time"] == 4 and joined.sizes["station"] == 2 and joined.sizes["vector"] == joined.n_vectors.sum()
    )


@pytest.mark.parametrize("path", sorted(ROOT.glob("tests/released/format-1/*.nc")), ids=lambda path: path.name)
def test_released_results_open(path):
    assert heaviside.open(path.parent, path.name).attrs["heaviside_format"] == 1


@pytest.mark.parametrize(
    ("method", "released", "size", "flags"),
    [
        ("occultation", "ionPrf_sim_2024_080.nc", "--count 3 --seed 2", ""),
        ("isr", "simulated_aurora.nc", "--steps 5 --gates 6", ""),
        ("convection", "20240320.north.nc", "--maps 3 --vectors 40", "--set mlat_deg=[60,80,10] --set mlt_step_h=6"),
        ("roti", "S000_GO.nc", "--stations 1 --hours 0.3", ""),
    ],
)
def test_a_released_result_joins_a_new_one(method, released, size, flags, tmp_path):
    simulated(tmp_path / "in", method, *size.split())
    command(method, tmp_path / "in", "-o", tmp_path / "out", *flags.split())
    new = heaviside.open(tmp_path / "out")
    shutil.copy(ROOT / "tests/released/format-1" / released, tmp_path / "out/old.nc")
    old = heaviside.open(tmp_path / "out", "old.nc")
    joined = heaviside.open(tmp_path / "out").load()
    assert set(joined.time.values) == set(old.time.values) | set(new.time.values)
    assert set(new.coords) <= set(joined.coords)
    # Both began at the same time, so the new steps, maps and samples include the old ones.
    assert joined.time.size == new.time.size + (old.time.size if method == "occultation" else 0)


def test_open_keeps_two_radars_and_the_sample_that_has_a_roti(tmp_path):
    with xr.open_dataset(simulated(tmp_path / "in", "isr", "--steps", 3, "--gates", 6)) as run:
        radars = heaviside.isr(run, run.assign_attrs(site_name="Elsewhere"))
    assert radars.sizes["time"] == 6 and radars.time.to_index().is_monotonic_increasing

    whole = pd.read_csv(tec_table(tmp_path))
    whole[30:].to_csv(tmp_path / "a_late.csv", index=False)
    command("roti", tmp_path / "a_late.csv", tmp_path / "tec.csv", "-o", tmp_path / "out")
    joined = heaviside.open(tmp_path / "out")
    assert joined.sizes["sample"] == 60 and joined.roti.count() == heaviside.open(tmp_path / "out", "tec*").roti.count()


def test_both_ways_to_install_describe_one_package():
    tomllib = pytest.importorskip("tomllib")
    top, inner = (tomllib.loads((ROOT / name).read_text()) for name in ("pyproject.toml", "python/pyproject.toml"))
    assert top["project"] == inner["project"]
    assert heaviside.__version__ == tomllib.loads((ROOT / "Cargo.toml").read_text())["package"]["version"]
