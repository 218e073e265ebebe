"""Opens occultation results in xarray, and prints the median F2 peak of the good profiles by local time.

python examples/peaks.py demo/occultation/results/*.nc
"""

import sys

import xarray as xr

peaks = ["time", "longitude", "nmf2", "hmf2", "quality"]
days = xr.concat([xr.open_dataset(path)[peaks] for path in sys.argv[1:]], "profile")
good = days.isel(profile=(days.quality == 0).values)
local_time = (good.time.dt.hour + good.time.dt.minute / 60 + good.longitude / 15) % 24
print(
    good[["nmf2", "hmf2"]].groupby_bins(local_time.rename("local_time"), list(range(0, 25, 3))).median().to_dataframe()
)
