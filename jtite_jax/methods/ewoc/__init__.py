"""The log-dose BLRM with overdose control, and earlier trials as history."""
