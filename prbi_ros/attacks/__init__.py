"""Lies that a compromised vehicle can tell, and when it tells them."""
