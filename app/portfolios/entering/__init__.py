"""Setting, undoing and trying holdings."""
