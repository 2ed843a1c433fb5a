"""What happens to samples on the way: paths, impairments and their random streams."""
