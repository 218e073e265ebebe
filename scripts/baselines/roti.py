"""The peer for ROTI: pygnss-tec, which reads a station's day and stops at TEC."""

from pathlib import Path

import gnss_tec


def tec(station: Path, orbits: Path) -> int:
    """The count of samples above 20 degrees. It knows GPS and BeiDou; Heaviside does the other systems too."""
    config = gnss_tec.TECConfig(rx_bias=None, min_elevation=20)
    return len(gnss_tec.calc_tec_from_rinex(str(station), str(orbits), config=config).collect())
