"""Random populations, and how often their linear responses are right."""
