"""A method that is a function of the counts by dose."""
