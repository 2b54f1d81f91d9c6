"""Payments against statements, and what is still due."""
