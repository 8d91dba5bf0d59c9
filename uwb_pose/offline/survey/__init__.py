"""The anchors' places from a drive: a first guess, its mirror image, and the fit."""
