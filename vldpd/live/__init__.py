"""The live bench: designing against a plant that is captured, and never called freely."""
