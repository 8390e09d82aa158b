"""What the launch files share. All but `options` and `restarts` need `launch`."""
