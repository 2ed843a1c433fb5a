"""The blocks of an AFDM link."""
