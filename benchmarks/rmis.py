"""The peak memory of reading a large file of simulated RMIS recoveries."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.processes import python

RECORDS, COLUMNS = 450_000, 50
READ = """
import sys, time, warnings, fishstan
warnings.simplefilter("ignore")
read = fishstan.read_rmis(sys.argv[1], areas={"3M*": "sea", "3F*": "river"}, start="06-15")
print(len(read.records), time.process_time())
"""


def write(path: Path) -> None:
    """Records as wide as those of format 4.2, with the fields that are not read filled with codes and names."""
    rng = np.random.default_rng(1)
    years = rng.integers(1973, 2020, RECORDS)
    fields = {
        "record_code": "R",
        "reporting_agency": rng.choice(["WDFW", "ODFW", "CDFO"], RECORDS),
        "recovery_id": np.char.mod("%08d", np.arange(RECORDS)),
        "run_year": years,
        "recovery_date": years * 10_000 + rng.integers(5, 11, RECORDS) * 100 + rng.integers(1, 29, RECORDS),
        "fishery": rng.choice([10, 40, 50], RECORDS),
        "recovery_location_code": rng.choice([f"3{kind}{at:05}  07" for kind in "MF" for at in range(900)], RECORDS),
        "tag_status": 1,
        "tag_code": np.char.mod("%06d", rng.integers(10_000, 40_000, RECORDS)),
        "number_cwt_estimated": rng.lognormal(1, 0.6, RECORDS).round(2),
    }
    fillers = [rng.integers(0, 5000, RECORDS), "NA", "01", "", "N", rng.integers(0, 9, RECORDS), "MARINE AREA 4", "NA"]
    fields |= {f"field_{at}": fillers[at % len(fillers)] for at in range(COLUMNS - len(fields))}
    pd.DataFrame(fields).to_csv(path, index=False, quoting=2)


def run() -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as folder:
        write(path := Path(folder) / "recoveries.csv")
        size, timed = path.stat().st_size, python("-c", READ, path)
    records, seconds = map(float, timed.output.split())
    rows = [
        (f"records read, of {RECORDS:,}", records),
        ("file, MB", size / 1e6),
        ("peak memory of the process, GB", timed.megabytes * 2**20 / 1e9),
        ("CPU seconds", seconds),
    ]
    return pd.DataFrame(rows, columns=["measure", "value"])
