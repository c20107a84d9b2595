"""Readers of the files and objects in which other programs keep their draws."""
