"""Calls that come one after another, and results that are joined."""

import multiprocessing
import pickle
import subprocess
import sys
from itertools import pairwise

import heaviside
import numpy as np
import pandas as pd
import pytest
import xarray as xr

pytestmark = pytest.mark.filterwarnings("ignore::heaviside.InputWarning")

COARSE = {"lattice": 15, "mlt_step_h": 6, "mlat_deg": [60, 80, 10]}


def tec(scale=1.0, count=60, **columns):
    times = pd.date_range("2024-03-20", periods=count, freq="30s")
    values = 20 + scale * 0.1 * np.random.default_rng(1).normal(size=count).cumsum()
    return {"time": times, "satellite": "G07", "elevation": 60, "station": "TEST", "tec": values} | columns


def drifts(hours, station="a"):
    hour, vector = (grid.ravel() for grid in np.meshgrid(hours, np.arange(12), indexing="ij"))
    azimuth = (77 * vector + 13 * hour + ord(station)) % 360
    columns = {"mlat": 64 + vector, "mlt": 2 * vector, "azimuth": azimuth, "velocity_sd": 50, "station": station}
    times = pd.Timestamp("2024-03-20") + pd.to_timedelta(hour, "h")
    return pd.DataFrame({"time": times, "velocity": 300 * np.sin(np.radians(azimuth)), **columns})


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("simulated")
    for options in ("isr --steps 8 --gates 6", "occultation --count 8 --format csv"):
        subprocess.run([sys.executable, "-m", "heaviside", "simulate", *options.split(), "-o", folder], check=True)
    return xr.load_dataset(folder / "simulated_aurora.nc"), pd.read_csv(folder / "occultations_sim_2024_080.csv")


def test_a_call_returns_its_own_values_and_the_same_data_resume(tmp_path, simulated):
    unit = heaviside.roti(tec()).roti.mean().item()
    for scale in (1, 2, 3, 2):
        assert float(heaviside.roti(tec(scale), output=tmp_path / "a").roti.mean()) == pytest.approx(scale * unit, 1e-4)
    assert len(list(tmp_path.glob("a/*.nc"))) == 3

    written = []
    for _ in range(2):
        heaviside.isr(simulated[0], output=tmp_path / "b").close()
        written.append([path.stat().st_mtime_ns for path in tmp_path.glob("b/*.nc")])
    assert written[0] == written[1]


def test_a_call_on_fewer_inputs_does_not_return_the_result_of_more(tmp_path):
    a, b = drifts([1]), drifts([1], "b")
    for tables, count in (([a, b], 24), ([a], 12), ([b], 12), ([a, b], 24)):
        maps = heaviside.convection(*tables, output=tmp_path, **COARSE)
        assert maps.n_vectors.values.tolist() == [count]
        assert maps.station.values.tolist() == [table.station[0] for table in tables]
    joined = heaviside.open(tmp_path)
    assert joined.n_vectors.values.tolist() == [24] and joined.sizes["vector"] == 24


def test_a_mask_means_missing():
    table = tec()
    table["tec"][30] += 5
    masked = np.ma.masked_array(table["tec"], np.arange(60) == 30)
    xr.testing.assert_equal(*(heaviside.roti(table | {"tec": values}) for values in (masked, masked.filled(np.nan))))
    assert heaviside.roti(table | {"tec": masked}).sizes["sample"] == 59


def count_samples(scale):
    return heaviside.roti(tec(scale), tec(scale, station="OTHER"), threads=1).sizes["sample"]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
def test_a_call_works_in_a_forked_pool():
    count_samples(1)
    with multiprocessing.get_context("fork").Pool(2) as pool:
        assert pool.map_async(count_samples, [1, 2]).get(timeout=120) == [120, 120]


def mean_roti(folder):
    return float(heaviside.roti(tec(), output=folder).roti.mean())


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
def test_a_lazy_result_is_computed_in_a_forked_pool(tmp_path):
    own = mean_roti(tmp_path)
    with multiprocessing.get_context("fork").Pool(2) as pool:
        assert pool.map_async(mean_roti, [tmp_path] * 2).get(timeout=120) == [own, own]


def test_two_radars_with_the_same_steps_are_both_returned_and_a_copy_counts_once(simulated):
    first = simulated[0]
    second = first.assign(acf_re=3 * first.acf_re, acf_im=3 * first.acf_im)
    with pytest.warns(heaviside.InputWarning, match="2 radars"):
        both = heaviside.isr(first, second, first.assign_attrs(comment="a copy"))
    found = sorted(both.ne[both.radar == radar].values.tolist() for radar in (0, 1))
    assert both.sizes["time"] == 16 and found == sorted(
        heaviside.isr(own).ne.values.tolist() for own in (first, second)
    )


def test_receivers_of_one_name_and_their_arcs_are_kept_apart(tmp_path):
    for folder, scale in (("a", 1), ("b", 2), ("copy", 1)):
        (tmp_path / folder).mkdir()
        pd.DataFrame(tec(scale, satellite=["G07"] * 30 + ["G08"] * 30)).to_csv(tmp_path / folder / "tec.csv")
    with pytest.warns(heaviside.InputWarning, match="2 receivers are named TEST"):
        links = heaviside.roti(tmp_path)
    arcs = links[["station", "satellite", "arc"]].to_dataframe().groupby("arc")
    assert links.sizes["sample"] == 120 and set(links.station.values) == {"TEST", "TEST (2)"}
    assert arcs.size().tolist() == [30] * 4 and (arcs.station.nunique() * arcs.satellite.nunique() == 1).all()


def test_a_join_is_what_xarray_makes_of_the_files(tmp_path):
    at = pd.DataFrame({"time": ["2024-03-20T01:00", "2024-03-21T01:00"], "mlat": 70, "mlt": 3})
    heaviside.convection(drifts([1, 2]), drifts([25], "b"), output=tmp_path, at=at, **COARSE).close()
    days = [xr.load_dataset(path, decode_timedelta=False) for path in sorted(tmp_path.glob("*.nc"))]
    joined = heaviside.open(tmp_path)
    assert joined.potential.chunks[0] == (2, 1) and set(joined.coords) == set(days[0].coords)
    for name, axis in (
        ("potential", "time"),
        ("station_vectors", "time"),
        ("vector_velocity", "vector"),
        ("at_e_east", "at"),
    ):
        expected = xr.concat([day[name] for day in days], axis, join="outer")
        xr.testing.assert_identical(joined[name].load(), expected)
    xr.testing.assert_equal(joined.potential[::-2, 1].load(), joined.potential.load()[::-2, 1])


def test_lazy_results_can_be_pickled_for_another_process(tmp_path):
    for tables in ([tec()], [tec(), tec(2, station="NEXT")]):
        links = heaviside.roti(*tables, output=tmp_path)
        xr.testing.assert_identical(pickle.loads(pickle.dumps(links)).load(), links.load())


def test_a_result_that_changes_after_it_was_opened_is_not_misread(tmp_path):
    heaviside.convection(drifts([1, 25]), output=tmp_path, **COARSE).close()
    joined = heaviside.open(tmp_path)
    heaviside.convection(drifts([1, 2, 25]), output=tmp_path, force=True, **COARSE).close()
    with pytest.raises(heaviside.InputError, match="has changed since it was opened"):
        joined.potential.load()


@pytest.mark.parametrize("method", ["occultation", "isr", "convection", "roti"])
@pytest.mark.parametrize("seed", range(2))
def test_pieces_in_any_order_and_with_repeats_join_to_each_row_once(method, seed, simulated, tmp_path):
    radar, table = simulated
    ids = table["id"].unique()
    piece, key = {
        "occultation": (lambda a, b: table[table["id"].isin(ids[a:b])], "id"),
        "isr": (lambda a, b: radar.isel(time=slice(a, b)), "time"),
        "convection": (lambda a, b: drifts(np.arange(20 + a, 20 + b)), "time"),
        "roti": (lambda a, b: pd.DataFrame(tec(count=160))[20 * a : 20 * b], "time"),
    }[method]
    settings = {"config": "recommended"} | (COARSE if method == "convection" else {})
    call = getattr(heaviside, method)
    random = np.random.default_rng(seed)
    cuts = sorted({0, 8, *random.integers(1, 8, 3)})
    pieces = [*pairwise(cuts), (cuts[0], cuts[1]), sorted(random.choice(9, 2, replace=False))]
    for start, end in random.permutation(pieces):
        with call(piece(start, end), output=tmp_path, **settings) as own:
            assert own[key].size == (end - start) * (20 if method == "roti" else 1)
    assert sorted(heaviside.open(tmp_path)[key].values) == sorted(call(piece(0, 8), **settings)[key].values)


def test_a_corrected_file_wins_over_the_result_that_stays_beside_it(tmp_path, simulated):
    table = simulated[1]
    fewer = table[table["id"] != table["id"].iloc[0]]
    for method, before, after, settings in (
        ("convection", drifts([1, 2]), drifts([1])[:9], COARSE),
        ("occultation", table, fewer.assign(bending_difference=1.05 * fewer["bending_difference"]), {}),
    ):
        for data in (before, after):
            data.to_csv(tmp_path / "a.csv", index=False)
            latest = getattr(heaviside, method)(tmp_path / "a.csv", output=tmp_path / method, **settings).load()
        [former] = tmp_path.glob(f"{method}/*-former*.nc")
        former.touch()
        joined = heaviside.open(tmp_path / method)
        if method == "convection":
            assert joined.n_vectors.values.tolist() == [9, 12]
        else:
            assert sorted(joined["id"].values) == sorted(set(table["id"]))
            assert set(latest.nmf2.values) < set(joined.nmf2.values)


def test_results_of_different_settings_are_joined_with_a_warning(tmp_path):
    heaviside.roti(tec(), output=tmp_path).close()
    heaviside.roti(tec(station="NEXT"), output=tmp_path, window=120).close()
    with pytest.warns(heaviside.InputWarning, match="different settings: window_s is (300|120)"):
        assert heaviside.open(tmp_path).sizes["sample"] == 120


def test_what_a_call_returned_keeps_its_values_when_later_calls_take_its_file_s_name(tmp_path):
    hours = [[1], [2], [3, 25]]
    returned = [heaviside.convection(drifts(own), output=tmp_path, **COARSE) for own in hours]
    heaviside.convection(drifts([4]), output=tmp_path, **COARSE).close()
    for own, maps in zip(hours, returned, strict=True):
        maps.close()
        xr.testing.assert_equal(maps.potential.compute(), heaviside.convection(drifts(own), **COARSE).potential)

    latest = heaviside.open(tmp_path, "20240320.north.nc")
    latest.close()
    heaviside.convection(drifts([1, 2, 3, 4]), output=tmp_path, **COARSE).close()
    with pytest.raises(heaviside.InputError, match="has changed since it was opened"):
        latest.potential.compute()


def test_tables_without_a_station_are_named_by_their_place_in_the_call(tmp_path):
    table = pd.DataFrame(tec()).drop(columns="station")
    for rows in (30, 60):
        assert heaviside.roti(table[:rows], output=tmp_path).attrs["station"] == "input0"
    joined = heaviside.open(tmp_path)
    assert joined.sizes["sample"] == 60 and set(joined.station.values) == {"input0"}

    tables = [drifts([1], name).drop(columns="station") for name in "ab"]
    assert heaviside.convection(*tables, exclude="input0", **COARSE).station.values.tolist() == ["input1"]
