"""A made-up drive, and a virtual LinkTrack that plays it."""
