"""Step 3: the ways in which readings leave their norm, each as a surprise in deviations."""
