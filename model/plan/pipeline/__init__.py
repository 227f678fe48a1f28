"""A plan laid out in time: its registers, its stages, its shared multipliers, and what they take."""
