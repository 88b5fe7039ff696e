"""The one operator: a period as a chain of stages."""
