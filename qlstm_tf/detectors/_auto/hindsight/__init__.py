"""The same steps with a whole file in view, which shows where each fault begins and ends."""
