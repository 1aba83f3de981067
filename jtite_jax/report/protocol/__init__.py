"""The statistical part of a protocol, a file for each of its parts."""
