"""Channel estimation from a burst's pilots, and the choices that rest on it."""
