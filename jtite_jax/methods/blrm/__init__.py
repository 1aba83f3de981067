"""Joint TITE-BLRM."""
