"""The one place that knows of late data, clocks that disagree and time that jumps back."""
