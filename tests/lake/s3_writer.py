"""Publish COUNT forecasts of one day, which on S3 all go into one file, and print whether each was new.

python -m tests.lake.s3_writer LAKE TARGET COUNT
"""

import sys

import pandas as pd

from wind.lake import Lake, leases

if __name__ == "__main__":
    url, target, count = sys.argv[1:]
    leases.LEASE_S = 6.0
    lake, labels = Lake(url), {"site": "hill", "target": target, "model": "linear", "model_version": "v1"}
    for time in pd.date_range("2015-06-01", periods=int(count), freq="10min", tz="UTC"):
        row = {"issue_time": time, "valid_time": time, "lead_minutes": 0, "point": 1.0, "fallback": False}
        print("new" if lake.forecasts.publish(pd.DataFrame([labels | row]))[1] else "old", flush=True)
