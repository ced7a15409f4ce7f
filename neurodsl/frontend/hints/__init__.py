"""The way out of an error: what the user meant, in our spelling and at the user's own line."""
