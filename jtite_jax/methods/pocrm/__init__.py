"""Joint TITE-POCRM."""
