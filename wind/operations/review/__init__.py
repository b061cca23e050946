"""Looking back at what was published. A review makes no forecast, and changes nothing that was published."""
