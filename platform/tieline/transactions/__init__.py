"""Requests to trade, quotes, and booking in order of arrival."""
