"""Maximising many functions at once, each over a box. Knows no Bellman equation."""
