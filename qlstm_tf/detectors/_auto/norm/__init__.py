"""Step 2: what each reading should be, from its own rhythms and from its peers."""
