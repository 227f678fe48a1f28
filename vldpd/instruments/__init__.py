"""Drivers that make a plant of real instruments. Their libraries are the optional extra `instruments`."""
