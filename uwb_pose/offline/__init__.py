"""Work on a whole recording at once."""
