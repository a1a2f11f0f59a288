"""Files of known periods, such as holidays and maintenance."""
