"""The check of an answer: an estimate of its error, and more nodes for one that is in doubt."""
