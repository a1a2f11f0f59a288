"""The part of a norm that comes from the other channels."""
