"""What `prbi bench` measures."""
