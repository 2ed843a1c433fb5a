"""The places where a sweep's jobs can run."""
