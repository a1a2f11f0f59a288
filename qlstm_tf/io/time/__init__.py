"""Step 3: when each row was measured, and the rows in that order."""
