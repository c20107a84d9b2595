"""Freeing what an object has worked out and kept."""

from __future__ import annotations

from functools import cached_property


def forget(*holders: object) -> None:
    """Drop the values of their cached properties. Each is worked out again on its next use."""
    for holder in holders:
        for name, attribute in vars(type(holder)).items():
            if isinstance(attribute, cached_property):
                vars(holder).pop(name, None)
