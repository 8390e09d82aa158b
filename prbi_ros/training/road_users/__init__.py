"""Training of the detector of all road users."""
