"""Many runs, under one runner and one store."""
