"""The `prbi` command."""
