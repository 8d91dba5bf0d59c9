"""One batch of ranges to one pose, with no memory."""
