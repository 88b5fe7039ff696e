"""Longer chains of stages, which are read off a model's graph. `docs/architecture.md` has a map."""
