"""AutoDetector's part of the scoring graph.

Each channel is judged as a series of its own, by a network that all channels share. Tensors are
`[rows, channels]` unless a comment says otherwise.
"""
