"""Step 5: from the scores of each channel to incidents, and the few alerts for a person."""
