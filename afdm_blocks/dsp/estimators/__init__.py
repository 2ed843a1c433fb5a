"""Channel estimation from pilots in every frame."""
