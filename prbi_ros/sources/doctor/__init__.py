"""What `prbi doctor` finds in a recording."""
