"""Networks of one design, stacked so that each tensor operation serves them all.

The modules in ``layers`` and ``heads`` define a network, hold its stored weights and make its forecasts. This package
computes the same functions for training. Narrower members are padded with weights that stay zero.

Tensors have the members first and the rows last: a sequence is (members, channels, steps, rows), and a vector is
(members, channels, rows). Every slice is then a run of whole rows, which is fast however narrow the network is.
"""
