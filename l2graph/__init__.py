"""Subspace clustering and subspace learning with the L2-Graph."""

__version__ = "0.1.0"
