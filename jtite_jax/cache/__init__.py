"""What is kept on disk to spare the wait at the next start."""
