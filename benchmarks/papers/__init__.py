"""The tables of the three papers, rebuilt: one module a paper."""
