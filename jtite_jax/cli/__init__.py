"""The `jtite` command."""
