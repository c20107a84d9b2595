"""Draws from other programs: their arrays, their files and their names."""
