"""The levels of surprise at which evidence is treated differently, in standard deviations."""

# Evidence below this is left as it is, since no usual threshold lies so low.
NOTABLE = 3.3
# About the least threshold at the default rate.
FLAGGED = 3.7
# Above this it passes any usual threshold, so it may explain the evidence around it.
CLEAR = 4.3
# Beyond this it is taken for a fault, and plays no part in what is usual.
GROSS = 6.0
# The surprise of a stuck sensor, and of a level that has moved: enough to alert, but not so much
# as to hide a gross fault that follows.
LASTING = 7.0
# The surprise of an outage: enough to alert at any usual threshold.
OUTAGE = 10.0
# An episode is over once it stays under this share of its peak.
OVER = 0.6
