"""What all parts share, ours and users': being found, named, configured, guarded and sent."""
