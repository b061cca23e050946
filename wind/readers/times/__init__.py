"""From cells to UTC: stamps, dates, zones and clock changes."""
