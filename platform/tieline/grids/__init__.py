"""Immutable grid versions."""
