"""What the launch files share. Importing these modules needs `launch`."""
