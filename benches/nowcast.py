#!/usr/bin/env python3
"""Scores the 30-minute nowcast beside pysteps, on the storms in ../shared.

pip install pysteps opencv-python-headless h5py pyproj
cargo build --release && python3 benches/nowcast.py target/release/stormvane
"""

import gzip
import json
import subprocess
import sys
import tempfile
import time
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pyproj

STORMS = Path(__file__).resolve().parents[2] / "shared" / "storms"
LEAD_MIN = 30
Array = Any


def read(path: Path) -> Array:
    """Rain rates in mm/h, north row first, read without stormvane."""
    if path.suffix == ".nc":
        with h5py.File(path) as file:
            raw = file["precipitation"]
            return np.where(raw[:] < 0, np.nan, raw[:] * raw.attrs["scale_factor"] * 6)
    cells = gzip.decompress(path.read_bytes()).split(b"\x03", 1)[1]
    words = np.frombuffer(cells, "<u2").reshape(1100, 900)[::-1]
    return np.where(words & 0xA000, np.nan, (words & 0xFFF) * 0.12)


def scored_box(storm: str, centre: list[float]) -> tuple[tuple[slice, slice], Array]:
    """The rows and columns that are scored, and the latitude and longitude of each cell there."""
    if storm == "brisbane":
        proj = pyproj.Proj(
            "+proj=aea +lat_0=-27.7178 +lon_0=153.24 +lat_1=-26.2 +lat_2=-29.3 +ellps=GRS80"
        )
        west, north, size, box = -128e3, 128e3, 500, (slice(0, 512), slice(0, 512))
    else:
        proj = pyproj.Proj("+proj=stere +lat_0=90 +lat_ts=60 +lon_0=10 +R=6370040")
        west, north, size = -443462.167, -3658644.724, 1000
        x, y = proj(centre[1], centre[0])
        row, col = int((north - y) / size), int((x - west) / size)
        box = (slice(row - 150, row + 151), slice(col - 150, col + 150))
    rows, cols = np.mgrid[box] + 0.5
    lon, lat = proj(west + cols * size, north - rows * size, inverse=True)
    return box, np.column_stack([lat.ravel(), lon.ravel()])


def by_stormvane(program: str, files: list[Path], points: Path) -> tuple[Array, float]:
    """The time is that of a whole process which reads the files and forecasts the whole map."""
    command = [program, "radar", *map(str, files), "--lead-min", str(LEAD_MIN), "--json"]
    began = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    seconds = time.perf_counter() - began
    probes = json.loads(subprocess.check_output([*command, "--points", str(points)]))["probes"]
    return np.array([probe["rain_mm_h"] for probe in probes], dtype=float), seconds


def by_pysteps(maps: list[Array], steps: int) -> tuple[Array, float]:
    """Lucas-Kanade and semi-Lagrangian. The time leaves out starting Python and reading files."""
    from pysteps import extrapolation, motion

    began = time.perf_counter()
    decibels = np.stack([10 * np.log10(np.where(rain > 0.1, rain, 10**-1.5)) for rain in maps])
    wind = motion.get_method("LK")(decibels)
    forecast = extrapolation.get_method("semilagrangian")(np.nan_to_num(maps[-1]), wind, steps)
    return forecast[-1], time.perf_counter() - began


def score(program: str, storm: str, about: dict[str, Any], with_pysteps: bool) -> None:
    files = sorted((STORMS / storm).iterdir())
    step = timedelta(minutes=about["cadence_min"])
    steps = timedelta(minutes=LEAD_MIN) // step
    first = json.loads(subprocess.check_output([program, "radar", str(files[0]), "--json"]))
    box, points = scored_box(storm, about["centre"])
    totals: dict[str, Array] = {}
    with tempfile.NamedTemporaryFile(suffix=".csv") as table:
        np.savetxt(table.name, points, fmt="%.6f", delimiter=",")
        for start in about["start_times"]:
            at = (datetime.fromisoformat(start) - datetime.fromisoformat(first["time"])) // step
            known, truth = files[at - 2 : at + 1], read(files[at + steps])[box].ravel()
            maps = [read(file) for file in known]
            forecasts = {
                "persistence": (maps[-1][box].ravel(), 0.0),
                "stormvane": by_stormvane(program, known, Path(table.name)),
            }
            if with_pysteps:
                forecast, seconds = by_pysteps(maps, steps)
                forecasts["pysteps"] = (forecast[box].ravel(), seconds)
            for name, (forecast, seconds) in forecasts.items():
                said, fell = (rain[~np.isnan(truth)] >= 1 for rain in (forecast, truth))
                counts = np.array([(said & fell).sum(), (said | fell).sum(), seconds])
                totals[name] = totals.get(name, 0) + counts
    published = about["scores"][f"lead_{LEAD_MIN}min"]["pysteps_lk_sl"]["csi_1"]
    print(f"{storm}: CSI at 1 mm/h (pysteps in storms.json: {published}), seconds for a forecast")
    for name, (hits, either, seconds) in totals.items():
        print(f"  {name:12} {hits / either:.3f} {seconds / len(about['start_times']):6.3f}")


if __name__ == "__main__":
    for storm, about in json.loads((STORMS / "storms.json").read_text()).items():
        if "scores" in about:
            score(sys.argv[1], storm, about, "--alone" not in sys.argv)
