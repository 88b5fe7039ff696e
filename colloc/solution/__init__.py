"""A solved model, its queries, and the check of an answer by other means."""
