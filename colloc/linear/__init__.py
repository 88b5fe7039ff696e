"""Sparse assembly, LU and Krylov solves, for Newton's steps and distributions alike."""
