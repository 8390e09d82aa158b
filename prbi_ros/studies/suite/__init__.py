"""`prbi stress`: the defenses on attack-free traffic, and against the stronger attacks."""
