"""Two years of real SCADA data from La Haute Borne; see CREDIT.md beside this file."""

from pathlib import Path

FOLDER = Path(__file__).parent
TURBINE = FOLDER / "turbine.csv.gz"
FARM = FOLDER / "farm.csv.gz"
TURBINE_CAPACITY_KW = 2050.0
FARM_CAPACITY_KW = 8200.0
CREDIT = (
    "Data: ENGIE, La Haute Borne wind farm, https://opendata-renewables.engie.com, updated 9 October 2019, "
    "Licence Ouverte / Open Licence 2.0 (Etalab), obtained through NREL's OpenOA 3.2. "
    "Modified: subset, aggregated, rounded, and clock digits relabelled as UTC."
)
