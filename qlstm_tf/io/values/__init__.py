"""Reading cells as numbers, units and dates, for every step."""
