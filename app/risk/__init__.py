"""The risk forecast and its tests, on arrays. None of it is from the paper."""
