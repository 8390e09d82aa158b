"""Typed settings, and their form as text."""
