"""Adaptive importance sampling in batches, for a few dimensions.

The modules here see a prior transform and a batched ln L. Only the `adapter` package imports bilby.
Points are columns: an array named `x_dn` has the shape (dimensions, points), and `k` counts components.
A *row* is an equally weighted sample, and a *stage* is the draws from one proposal.
"""
