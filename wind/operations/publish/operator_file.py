"""A schedule as the file that a grid operator or a trader asks for."""

from datetime import date

import pandas as pd

from wind.config.operator_file import POSITION, OperatorFile, energy_column
from wind.config.products import Schedule
from wind.core.errors import ConfigError
from wind.core.times import parse_duration
from wind.operations.publish.export import as_text, guard_formulas
from wind.products.schedules import INTERVAL, hours_of, intervals_of


def _numbers(rows: pd.DataFrame, key: str, column: str, form: OperatorFile) -> list[str]:
    if column not in rows:
        raise ConfigError(
            f"The file of schedule '{rows['schedule'].iloc[0]}' asks for {key}, which its model does not forecast; "
            "train it with the config's quantiles, or choose another column."
        )
    values = rows[column].to_numpy(float)
    if key.endswith("_mw"):
        values = values / hours_of(intervals_of(rows))
    return ["" if pd.isna(value) else f"{value:z.{form.decimals}f}".replace(".", form.decimal) for value in values]


def _cells(rows: pd.DataFrame, key: str, schedule: Schedule, form: OperatorFile) -> pd.Series | list[str]:
    if column := energy_column(key):
        return _numbers(rows, key, column, form)
    if key == POSITION:
        midnight = schedule.start(date.fromisoformat(rows["delivery_day"].iloc[0]))
        return (rows["start"] - midnight) // parse_duration(schedule.interval) + 1
    if key in ("issue_time", "start", "end"):
        times = rows[key].dt.tz_convert(form.timezone or schedule.timezone)
        if form.time_format is None:
            return [time.isoformat() for time in times]
        return guard_formulas(times.dt.strftime(form.time_format))
    if key in ("schedule", "lacked"):
        return as_text(rows[key])
    return rows[key]


def operator_csv(table: pd.DataFrame, schedule: Schedule, form: OperatorFile) -> str:
    """One day's intervals, without the row of the whole day, in the user's columns and formats."""
    rows = table[table["period"] == INTERVAL].reset_index(drop=True)
    headers = form.columns or {name: name for name in rows}
    cells = pd.DataFrame({key: _cells(rows, key, schedule, form) for key in headers})
    guarded_headers = list(guard_formulas(pd.Series(list(headers.values()))))
    return cells.to_csv(sep=form.separator, header=guarded_headers, index=False, lineterminator="\n")
