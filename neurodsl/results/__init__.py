"""What a run recorded, and how it is saved, exported and drawn."""
