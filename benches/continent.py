#!/usr/bin/env python3
"""Times a continental map's way to link attenuation, beside Python, each as a whole process.

pip install h5py pygrib pyproj
cargo build --release && python3 benches/continent.py target/release/stormvane
"""

import csv
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyproj

RADAR = Path(__file__).resolve().parents[2] / "shared" / "radar"
CASES = [
    ("odim_opera/T_PAAH21_C_EUOC_20180824180000.hdf", 48.7, 19.0),
    ("odim_opera/T_PABV21_C_EUOC_20241126010000.hdf", 48.7, 9.0),
    ("mrms_grib2/PrecipRate_00.00_20190610-000000.grib2", 35.0, -82.0),
]


def by_python(path: str) -> None:
    """Samples each link 50 times, with the default radio's k and alpha."""
    sites = {
        row["id"]: (float(row["lon"]), float(row["lat"]))
        for row in csv.DictReader(open("sites.csv"))
    }
    ends = np.array(
        [[sites[row["a"]], sites[row["b"]]] for row in csv.DictReader(open("links.csv"))]
    )
    share = (np.arange(50)[:, None, None] + 0.5) / 50
    lon, lat = (ends[:, 0] + share * (ends[:, 1] - ends[:, 0])).T
    if path.endswith("grib2"):
        import pygrib

        rain = pygrib.open(path)[1].values[
            ((55 - lat) * 100).astype(int), ((lon + 130) * 100).astype(int)
        ]
    else:
        import h5py

        file = h5py.File(path)
        where = file["where"].attrs
        proj = pyproj.Proj(where["projdef"].decode())
        (x, y), (west, north) = proj(lon, lat), proj(where["UL_lon"], where["UL_lat"])
        rain = file["dataset1/data1/data"][:][
            ((north - y) / where["yscale"]).astype(int), ((x - west) / where["xscale"]).astype(int)
        ]
        if "PABV" in path:
            rain = (10 ** (rain / 10) / 200) ** (1 / 1.6)
    km = pyproj.Geod(ellps="WGS84").inv(*ends[:, 0].T, *ends[:, 1].T)[2] / 1000
    loss = (1.0711 * np.clip(np.nan_to_num(rain), 0, 200) ** 0.715).mean(axis=1) * km
    print(json.dumps({"links": [{"attenuation_db": one} for one in loss]}))


def timed(command: list[str], folder: str) -> tuple[float, float]:
    """The best of five runs, and the links' mean attenuation."""
    best = float("inf")
    for _ in range(5):
        began = time.perf_counter()
        output = subprocess.check_output(command, cwd=folder)
        best = min(best, time.perf_counter() - began)
    return best, float(
        np.mean([link["attenuation_db"] or 0 for link in json.loads(output)["links"]])
    )


def compare(program: str, path: Path, lat: float, lon: float) -> None:
    with tempfile.TemporaryDirectory() as folder:
        sites = [f"{at},{lat + at // 11 / 30},{lon + at % 11 / 20},{at == 0}" for at in range(121)]
        links = [f"{at},{at + step},yes" for at in range(110) for step in (1, 11) if at % 11 < 10]
        Path(folder, "sites.csv").write_text("\n".join(["id,lat,lon,gateway", *sites]))
        Path(folder, "links.csv").write_text("\n".join(["a,b,fixed", *links]))
        network = ["--sites", "sites.csv", "--links", "links.csv", "--strategy", "weather"]
        ours = timed([program, "plan", *network, "--radar", str(path), "--json"], folder)
        theirs = timed(
            [sys.executable, str(Path(__file__).resolve()), "--python", str(path)], folder
        )
    print(
        f"{path.name}: {ours[0]:.3f} s against {theirs[0]:.3f} s, {theirs[0] / ours[0]:.1f} times"
    )
    print(f"  mean attenuation {ours[1]:.2f} dB against {theirs[1]:.2f} dB")


if __name__ == "__main__":
    if sys.argv[1] == "--python":
        by_python(sys.argv[2])
    else:
        for name, lat, lon in CASES:
            compare(str(Path(sys.argv[1]).resolve()), RADAR / name, lat, lon)
