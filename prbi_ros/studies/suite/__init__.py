"""`prbi stress`: one fixed, versioned suite of attacks and faults, for any defense."""
