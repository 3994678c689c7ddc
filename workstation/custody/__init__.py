"""The archive as a whole: backing it up, restoring it, keeping it in order, and erasing a baby from it."""
