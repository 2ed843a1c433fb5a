"""The blocks of a radar: an emulated echo, the map, the detector, the estimator and a sink."""
