"""The `neurodsl` command."""
