"""The fast C, which every CPU target shares."""
