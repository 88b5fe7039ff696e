"""How wrong an answer is, and how to make it better."""
