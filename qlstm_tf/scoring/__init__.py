"""The one scoring graph that Python, SavedModel and TFLite all run. Internal."""
