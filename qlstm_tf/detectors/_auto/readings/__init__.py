"""Step 1: from raw rows and stamps to what each channel measures, and when."""
