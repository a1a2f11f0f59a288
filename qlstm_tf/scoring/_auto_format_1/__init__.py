"""How AutoDetector's models of file format 1 score. Frozen: their results must never change.

Each channel is judged as a series of its own, by a network that all channels share. Tensors are
`[rows, channels]` unless a comment says otherwise.
"""
