"""Step 4: which columns or tags are measurements, and their readings."""
