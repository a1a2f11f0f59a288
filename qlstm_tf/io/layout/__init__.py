"""Step 2: which rows are the header and the data, and what each column is called."""
